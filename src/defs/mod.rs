//! Plain data that every layer shares, as in BSD's defs.h.

mod codes;
mod login_request;
mod modes;
mod notice;
mod packet;
mod platform;
pub mod proxy_header;

pub use self::codes::*;
pub use self::login_request::*;
pub use self::modes::*;
pub use self::notice::*;
pub use self::packet::*;
pub use self::platform::*;
