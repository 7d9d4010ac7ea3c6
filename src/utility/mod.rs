//! As in BSD: the output queue, banner expansion, `-D` tracing and the text of messages.

pub mod banner;
mod describe;
pub mod output;
pub mod spelling;
pub mod text;
pub mod trace;

/// Where `word` starts in `text`. `memchr::memmem` would add 9 kB to the small build.
pub fn places_of(word: &[u8], text: &[u8]) -> impl Iterator<Item = usize> {
    let starts = word.first().into_iter().flat_map(|&first| memchr::memchr_iter(first, text));
    starts.filter(move |&at| text.split_at(at).1.starts_with(word))
}
