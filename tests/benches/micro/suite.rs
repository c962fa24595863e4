//! Criterion, and the ratios that it does not print.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::Criterion;

const SAMPLES: usize = 30;

pub struct Suite {
    criterion: Criterion,
    comparisons: Vec<Comparison>,
}

/// Cases that are measured against the first of them.
struct Comparison {
    group: String,
    /// The name of each, and its median in seconds.
    cases: Vec<(String, f64)>,
}

impl Suite {
    pub fn new() -> Suite {
        let criterion = Criterion::default()
            .warm_up_time(Duration::from_millis(500))
            .measurement_time(Duration::from_secs(2))
            .sample_size(SAMPLES)
            .nresamples(10_000);
        Suite { criterion: criterion.configure_from_args(), comparisons: Vec::new() }
    }

    /// `run` gives the time of so many iterations. A case that a filter leaves out is never run, so it
    /// should build its input on first use. Gives the median, unless the case was not measured.
    pub fn measure(&mut self, group: &str, case: &str, mut run: impl FnMut(u64) -> Duration) -> Option<f64> {
        let mut samples = Vec::new();
        self.criterion.benchmark_group(group).bench_function(case, |bencher| {
            bencher.iter_custom(|iterations| {
                let time = run(iterations);
                samples.push(time.as_secs_f64() / iterations as f64);
                time
            });
        });
        // The warm-up comes first.
        let measured = samples.last_chunk_mut::<SAMPLES>()?;
        measured.sort_by(f64::total_cmp);
        Some(measured[SAMPLES / 2])
    }

    /// As [`measure`](Self::measure), and sets the case against the first of its group.
    pub fn compare(&mut self, group: &str, case: &str, run: impl FnMut(u64) -> Duration) {
        let Some(median) = self.measure(group, case, run) else { return };
        let case = (case.to_owned(), median);
        match self.comparisons.iter_mut().find(|comparison| comparison.group == group) {
            Some(comparison) => comparison.cases.push(case),
            None => self.comparisons.push(Comparison { group: group.to_owned(), cases: vec![case] }),
        }
    }

    pub fn finish(self) {
        self.criterion.final_summary();
        for Comparison { group, cases } in self.comparisons {
            println!("{group}");
            for (case, median) in &cases {
                println!("  {case:<32} {:>9.3} µs {:>6.2}x", median * 1e6, median / cases[0].1);
            }
        }
    }
}

pub fn time<T>(iterations: u64, mut routine: impl FnMut() -> T) -> Duration {
    let started = Instant::now();
    for _ in 0..iterations {
        black_box(routine());
    }
    started.elapsed()
}
