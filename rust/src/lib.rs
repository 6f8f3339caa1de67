//! The Fock-space half of fermimps: from single-particle modes to MPS tensor entries.
//!
//! [`search`] picks the Schmidt states of a [`bond`]. A [`tensor`] between two bonds follows from
//! a Bogoliubov transformation by Wick's theorem, and its [`operator`] multiplies vectors by it
//! without any entry being computed. Only the `python` module knows of Python.

#![forbid(unsafe_code)]

mod bits;
pub mod block;
mod block_operator;
pub mod bond;
pub mod charge;
mod contraction;
pub mod control;
mod elimination;
mod gather;
pub mod log_pfaffian;
pub mod measurement;
pub mod mode_set;
mod moves;
pub mod multiplets;
pub mod operator;
mod pfaffian_form;
#[cfg(feature = "python")]
mod python;
mod recursion;
pub mod regrowth;
pub mod scalar;
pub mod search;
mod space;
pub mod tensor;
pub mod triangle;
pub mod truncation;
