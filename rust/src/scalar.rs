//! Real and complex entries, and groups of them that fill a vector register.
//!
//! Nothing here fuses a multiply with an add, so every instruction set gives the same bits.

use nalgebra::{Complex, ComplexField};

/// How many tensor rows the kernel computes at once.
pub const LANES: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Reals([f64; LANES]);

pub trait Scalar: ComplexField<RealField = f64> + Copy + Default {
    type Lanes: Copy + Default + Send + Sync;

    fn get(lanes: &Self::Lanes, lane: usize) -> Self;
    fn set(lanes: &mut Self::Lanes, lane: usize, value: Self);
    /// `sum += a * b`, lane by lane.
    fn accumulate(sum: &mut Self::Lanes, a: &Self::Lanes, b: &Self::Lanes);
    /// `sum += factor * x`, with one factor for all lanes.
    fn add_scaled(sum: &mut Self::Lanes, factor: Self, x: &Self::Lanes);
}

impl Scalar for f64 {
    type Lanes = Reals;

    #[inline(always)]
    fn get(lanes: &Reals, lane: usize) -> f64 {
        lanes.0[lane]
    }

    #[inline(always)]
    fn set(lanes: &mut Reals, lane: usize, value: f64) {
        lanes.0[lane] = value;
    }

    #[inline(always)]
    fn accumulate(sum: &mut Reals, a: &Reals, b: &Reals) {
        for lane in 0..LANES {
            sum.0[lane] += a.0[lane] * b.0[lane];
        }
    }

    #[inline(always)]
    fn add_scaled(sum: &mut Reals, factor: f64, x: &Reals) {
        Self::accumulate(sum, &Reals([factor; LANES]), x);
    }
}

impl Scalar for Complex<f64> {
    type Lanes = [Reals; 2];

    #[inline(always)]
    fn get([re, im]: &[Reals; 2], lane: usize) -> Self {
        Self::new(re.0[lane], im.0[lane])
    }

    #[inline(always)]
    fn set([re, im]: &mut [Reals; 2], lane: usize, value: Self) {
        (re.0[lane], im.0[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    fn accumulate([re, im]: &mut [Reals; 2], a: &[Reals; 2], b: &[Reals; 2]) {
        for lane in 0..LANES {
            re.0[lane] += a[0].0[lane] * b[0].0[lane] - a[1].0[lane] * b[1].0[lane];
        }
        for lane in 0..LANES {
            im.0[lane] += a[0].0[lane] * b[1].0[lane] + a[1].0[lane] * b[0].0[lane];
        }
    }

    #[inline(always)]
    fn add_scaled(sum: &mut [Reals; 2], factor: Self, x: &[Reals; 2]) {
        let lanes = [Reals([factor.re; LANES]), Reals([factor.im; LANES])];
        Self::accumulate(sum, &lanes, x);
    }
}
