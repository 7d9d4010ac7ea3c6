//! Medians and quartiles.

/// The quartiles of some values.
#[derive(Clone, Copy)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Spread {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut values = Vec::from_iter(values.into_iter().filter(|value| !value.is_nan()));
        values.sort_by(f64::total_cmp);
        let quartile = |n: usize| values.get(n * values.len() / 4).copied();
        Some(Self { low: quartile(1)?, median: quartile(2)?, high: quartile(3)? })
    }
}

pub fn median(values: Vec<f64>) -> f64 {
    Spread::of(values).unwrap().median
}
