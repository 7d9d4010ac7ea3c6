//! Finds the word that a mistyped one was meant to be.

/// The candidate that is at most two edits away from `word`, or one edit if `word` is short.
pub fn nearest<'a>(word: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let limit = if word.len() < 5 { 1 } else { 2 };
    let scored =
        candidates.iter().map(|&candidate| (strsim::osa_distance(word, candidate), candidate));
    scored.filter(|&(distance, _)| distance <= limit).min().map(|(_, candidate)| candidate)
}
