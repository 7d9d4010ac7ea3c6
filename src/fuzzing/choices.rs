//! Turns a fuzzer's bytes into decisions.

/// The bytes that are left. When they run out, each decision is the first option.
pub struct Choices<'a>(pub &'a [u8]);

impl Choices<'_> {
    pub fn byte(&mut self) -> u8 {
        *self.0.split_off_first().unwrap_or(&0)
    }

    pub fn of<T: Copy>(&mut self, options: &[T]) -> T {
        options[usize::from(self.byte()) % options.len()]
    }
}
