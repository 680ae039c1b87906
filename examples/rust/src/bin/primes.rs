//! The parallel algorithms, on prime numbers.

use marcel_schedulers::Spread;

fn is_prime(n: usize) -> bool {
    n > 1 && (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor))
}

fn main() -> Result<(), marcel::AlreadyConfigured> {
    marcel::init(Spread::default())?;

    let mut counts = vec![0; 10_000];
    marcel::parallel_for((0..10_000, &mut counts), |(n, count)| {
        *count = usize::from(is_prime(n));
    });
    marcel::parallel_scan(&mut counts, |before, next| before + next);

    let (mut last, mut gaps) = (2, Vec::new());
    marcel::pipeline(3..10_000)
        .parallel(|n| is_prime(n).then_some(n))
        .serial(|prime| prime.map(|prime| prime - std::mem::replace(&mut last, prime)))
        .for_each(|gap| gaps.extend(gap));
    marcel::parallel_sort_by(&mut gaps, |a, b| b.cmp(a));

    println!("{} primes, widest gap {}", counts[9999], gaps[0]);
    Ok(())
}
