//! What a few times can show.

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2].midpoint(values[(values.len() - 1) / 2])
}

/// Whether the times differ by more than their scatter explains: Welch's test on their logarithms,
/// at 5%, with the smaller sample's degrees of freedom, which errs on the side of caution.
pub fn are_distinguishable(one: &[f64], other: &[f64]) -> bool {
    let freedom = one.len().min(other.len()).saturating_sub(1);
    let [(x, x_variance), (y, y_variance)] = [one, other].map(mean_logarithm);
    freedom > 0 && (x - y).abs() > student(freedom) * (x_variance + y_variance).sqrt()
}

/// With the variance of that mean.
fn mean_logarithm(times: &[f64]) -> (f64, f64) {
    let count = times.len() as f64;
    let mean = times.iter().map(|time| time.ln()).sum::<f64>() / count;
    let squares: f64 = times.iter().map(|time| (time.ln() - mean).powi(2)).sum();
    (mean, squares / (count - 1.0) / count)
}

/// The 97.5th percentile of Student's t, from a table and then from its expansion.
fn student(freedom: usize) -> f64 {
    let inverse = (freedom as f64).recip();
    let expansion = 1.96 + 2.37 * inverse + 3.4 * inverse * inverse;
    [12.71, 4.30, 3.18]
        .get(freedom - 1)
        .copied()
        .unwrap_or(expansion)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_counts_only_beyond_the_scatter() {
        assert!(are_distinguishable(&[1.0, 1.02, 0.99], &[1.2, 1.22, 1.19]));
        assert!(!are_distinguishable(&[1.0, 1.3, 0.9], &[1.2, 1.1, 1.4]));
        assert!(!are_distinguishable(
            &[1.0, 1.02, 1.04],
            &[1.05, 1.07, 1.09]
        ));
        assert!(!are_distinguishable(&[1.0], &[100.0]));
    }

    #[test]
    fn the_percentiles_are_those_of_the_tables() {
        for (freedom, percentile) in [(4, 2.776), (9, 2.262), (30, 2.042)] {
            assert!((student(freedom) - percentile).abs() < 0.015);
        }
    }
}
