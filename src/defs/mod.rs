//! Plain data that every layer shares, as in BSD's defs.h.

pub mod codes;
pub mod login_request;
pub mod modes;
pub mod notice;
pub mod packet;
pub mod platform;
pub mod proxy_header;
