//! The Fock-space half of fermimps: from single-particle modes to MPS tensor entries.
//!
//! [`search`] picks the Schmidt states of a [`bond`]. A [`tensor`] between two bonds follows from
//! a Bogoliubov transformation by Wick's theorem. Only the `python` module knows of Python.

#![forbid(unsafe_code)]

pub mod block;
pub mod bond;
pub mod charge;
mod contraction;
pub mod control;
mod gather;
pub mod mode_set;
#[cfg(feature = "python")]
mod python;
mod recursion;
pub mod scalar;
pub mod search;
mod space;
pub mod tensor;
pub mod truncation;
