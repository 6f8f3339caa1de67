//! The subset search and the entry kernel, on one thread and into reused memory.

#[path = "../tests/common/mod.rs"]
mod common;

use common::{bond, buffer_for, from_orbitals, one_mode_site, uniform, unlimited};
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use fermimps::bond::Bond;
use fermimps::scalar::Scalar;
use fermimps::tensor::Tensor;
use nalgebra::{Complex, DMatrix};

/// Particles and holes in turn, as on a cylinder of circumference 10.
const MODES: usize = 40;

fn signs(modes: usize) -> Vec<i64> {
    (0..modes).map(|mode| 1 - 2 * (mode % 2) as i64).collect()
}

fn cylinder_bond(chi: usize) -> Bond {
    let costs: Vec<f64> = (0..MODES).map(|mode| 0.2 + 0.27 * mode as f64).collect();
    bond(&costs, &signs(MODES), 0, 1, chi, &[])
}

fn search(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("search");
    for chi in [256, 2000, 10000] {
        group.throughput(Throughput::Elements(chi as u64));
        group.bench_function(BenchmarkId::from_parameter(chi), |b| {
            b.iter(|| cylinder_bond(chi))
        });
    }
}

fn entries_of<T: Scalar>(criterion: &mut Criterion, name: &str, mut draw: impl FnMut() -> T) {
    // The ket's modes are close to the bra's, and the site's mode is frozen.
    let near = DMatrix::from_fn(MODES + 1, MODES + 1, |i, j| {
        draw().scale(0.1) + T::from_real(f64::from(i == (j + 1) % (MODES + 1)))
    });
    let [u, v] = from_orbitals(
        &near.qr().q(),
        &[vec![1], signs(MODES)].concat(),
        &signs(MODES + 1),
    );
    let one_thread = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap();
    let mut group = criterion.benchmark_group(name);
    for chi in [256, 2000, 10000] {
        let (bond, site) = (cylinder_bond(chi), one_mode_site());
        let tensor = Tensor {
            left: &bond,
            right: &bond,
            site: &site,
        };
        let mut output = buffer_for::<T>(&tensor);
        group
            .sample_size(10)
            .throughput(Throughput::Elements(output.len() as u64));
        group.bench_function(BenchmarkId::from_parameter(chi), |b| {
            b.iter(|| {
                one_thread.install(|| {
                    tensor
                        .fill((&u, &v), None, &mut output, &unlimited())
                        .unwrap()
                })
            });
        });
    }
}

fn entries(criterion: &mut Criterion) {
    let mut state = 1;
    entries_of(criterion, "real entries", || uniform(&mut state));
    entries_of(criterion, "complex entries", || {
        Complex::new(uniform(&mut state), uniform(&mut state))
    });
}

criterion_group!(benches, search, entries);
criterion_main!(benches);
