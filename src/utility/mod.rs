//! As in BSD: the output queue, banner expansion and `-D` tracing. Suggestions for mistyped words
//! are here too.

pub mod banner;
mod describe;
pub mod output;
pub mod spelling;
pub mod trace;
