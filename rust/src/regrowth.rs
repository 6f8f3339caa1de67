//! Cluster moves for a projected Gaussian state: a cluster of sites is erased and drawn anew.
//!
//! Each site holds one term of the projector. The cluster's sites are drawn one after another, and
//! term t has the weight p(t) f(t). Here p is the partons' probability given all sites that are
//! not erased, and f is what the projector and the Jastrow factor add. With Z = Σ_t p(t) f(t) on
//! each site, a cluster is drawn with probability |ψ|² / Π Z, up to a constant. So accepting it
//! with the ratio of the new Π Z to the old one (Rosenbluth's weights) keeps detailed balance.
//!
//! Holding the other sites fixed takes O(L³) operations. A sweep halves the sites again and again,
//! so that clusters of all sizes share that cost.

use nalgebra::Complex;
use ndarray::{Array2, Array3};

use crate::control::{Control, Result};
use crate::measurement::Correlations;

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

/// The exact state. All its arrays with an axis of sites or of terms agree in their number.
pub struct Target {
    /// By independent species of partons.
    pub partons: Vec<Correlations>,
    /// By species, term, and the species' mode on a site.
    pub occupations: Vec<Vec<Vec<bool>>>,
    /// By site and term, the logarithm of the weight that does not depend on other sites.
    pub log_weights: Array2<f64>,
    /// The Jastrow factor's eigenvalues by operator and term. An erased site counts as 0.
    pub values: Array2<Complex<f64>>,
    /// By operator and two sites.
    pub couplings: Array3<Complex<f64>>,
    /// By term and charge. A move keeps their totals.
    pub charges: Array2<i64>,
    /// By charge, and 0 for one that is not periodic.
    pub periods: Vec<i64>,
}

/// One Markov chain.
pub struct Walker<'a> {
    target: &'a Target,
    control: &'a Control,
    /// The least and the greatest value of each charge on one site.
    charge_ranges: Vec<(i64, i64)>,
    random_state: u64,
    pub terms: Vec<usize>,
}

impl<'a> Walker<'a> {
    pub fn new(target: &'a Target, terms: Vec<usize>, seed: u64, control: &'a Control) -> Self {
        let widen = |(low, high): (i64, i64), &charge: &i64| (low.min(charge), high.max(charge));
        let columns = target.charges.columns().into_iter();
        Self {
            target,
            control,
            charge_ranges: columns
                .map(|charges| charges.fold((i64::MAX, i64::MIN), widen))
                .collect(),
            random_state: seed,
            terms,
        }
    }

    /// Forgets all but the charges, and picks one of so many `draws` of all sites by its weight.
    /// Returns false and stays where it is if all of them run into a dead end.
    pub fn restart(&mut self, order: &[usize], draws: usize) -> Result<bool> {
        let mut log_total = IMPOSSIBLE;
        for _ in 0..draws {
            let partons = self.select(&self.target.partons, order)?;
            let (terms, log_weight) = self.grow(partons, order, true)?;
            if log_weight > IMPOSSIBLE {
                let gap = (log_total - log_weight).abs();
                log_total = log_total.max(log_weight) + (-gap).exp().ln_1p();
                if self.uniform().ln() <= log_weight - log_total {
                    self.terms = terms;
                }
            }
        }
        Ok(log_total > IMPOSSIBLE)
    }

    /// Tries to regrow all sites, from the last in `order` to the first.
    pub fn regrow_all(&mut self, order: &[usize]) -> Result<()> {
        self.regrow(&self.target.partons, order, order)
    }

    /// Tries to regrow the first half of `order`, both its halves, and so on down to pairs of sites.
    pub fn sweep(&mut self, order: &[usize]) -> Result<()> {
        self.descend(&self.target.partons, order, order, order.len().div_ceil(2))
    }

    /// Regrows the first `size` of the `sites`, and then their halves.
    /// The `partons` hold the `sites` at these `places`, and are conditioned on all other sites.
    fn descend(
        &mut self,
        partons: &[Correlations],
        places: &[usize],
        sites: &[usize],
        size: usize,
    ) -> Result<()> {
        if size < 2 {
            return Ok(());
        }
        let (mut inner, (cluster, fixed)) = (self.select(partons, places)?, sites.split_at(size));
        if self.hold(&mut inner, fixed)? {
            let (mut places, mut cluster): (Vec<_>, _) = ((0..size).collect(), cluster.to_vec());
            self.regrow(&inner, &places, &cluster)?;
            for half in [size / 2, size - size / 2] {
                self.descend(&inner, &places, &cluster, half)?;
                places.rotate_left(half);
                cluster.rotate_left(half);
            }
        }
        Ok(())
    }

    /// Conditions the `partons` on their last `sites`, and returns whether that was possible.
    fn hold(&self, partons: &mut [Correlations], sites: &[usize]) -> Result<bool> {
        for &site in sites.iter().rev() {
            if !self.measure(partons, self.terms[site])? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn regrow(
        &mut self,
        partons: &[Correlations],
        places: &[usize],
        sites: &[usize],
    ) -> Result<()> {
        let (terms, new) = self.grow(self.select(partons, places)?, sites, true)?;
        if new > IMPOSSIBLE && terms != self.terms {
            let (_, old) = self.grow(self.select(partons, places)?, sites, false)?;
            // If the old cluster could not be drawn, there would be no way back.
            if old > IMPOSSIBLE && self.uniform().ln() <= new - old {
                self.terms = terms;
            }
        }
        Ok(())
    }

    /// The terms of all sites and log Π Z, after the cluster `sites` is drawn anew, or else retraced.
    fn grow(
        &mut self,
        mut partons: Vec<Correlations>,
        sites: &[usize],
        is_drawn: bool,
    ) -> Result<(Vec<usize>, f64)> {
        let charges = &self.target.charges;
        let (mut terms, mut is_erased) = (self.terms.clone(), vec![false; self.terms.len()]);
        let mut missing = vec![0; charges.ncols()];
        for &site in sites {
            is_erased[site] = true;
            (missing.iter_mut().zip(charges.row(terms[site]))).for_each(|(sum, q)| *sum += q);
        }
        let (mut weights, mut log_product) = (vec![0.0; charges.nrows()], 0.0);
        for (place, &site) in sites.iter().enumerate().rev() {
            self.log_factors(site, &terms, &is_erased, &mut weights);
            for (term, log) in weights.iter_mut().enumerate() {
                *log += match self.can_complete(&missing, term, place) {
                    true => self.probability(&partons, place, term)?.ln(),
                    false => IMPOSSIBLE,
                };
            }
            let largest = weights.iter().copied().fold(IMPOSSIBLE, f64::max);
            if largest == IMPOSSIBLE {
                return Ok((terms, IMPOSSIBLE));
            }
            weights.iter_mut().for_each(|w| *w = (*w - largest).exp());
            let total: f64 = weights.iter().sum();
            log_product += largest + total.ln();
            if is_drawn {
                terms[site] = self.choose(&weights, total);
            }
            if !self.measure(&mut partons, terms[site])? {
                return Ok((terms, IMPOSSIBLE));
            }
            is_erased[site] = false;
            (missing.iter_mut().zip(charges.row(terms[site]))).for_each(|(sum, q)| *sum -= q);
        }
        Ok((terms, log_product))
    }

    /// Writes log f for each term on `site`.
    fn log_factors(&self, site: usize, terms: &[usize], is_erased: &[bool], logs: &mut [f64]) {
        let target = self.target;
        (logs.iter_mut().zip(target.log_weights.row(site))).for_each(|(log, &alone)| *log = alone);
        for (values, couplings) in target
            .values
            .outer_iter()
            .zip(target.couplings.outer_iter())
        {
            let others = (0..terms.len()).filter(|&other| !is_erased[other]);
            let field: Complex<f64> = others
                .map(|other| couplings[[site, other]] * values[terms[other]])
                .sum();
            (logs.iter_mut().zip(values)).for_each(|(log, value)| *log += 2.0 * (field * value).re);
        }
    }

    /// False if, after `term`, so many `remaining` sites cannot supply the `missing` charges.
    fn can_complete(&self, missing: &[i64], term: usize, remaining: usize) -> bool {
        let count = remaining as i64;
        (self.charge_ranges.iter().enumerate()).all(|(index, &(low, high))| {
            let rest = missing[index] - self.target.charges[[term, index]];
            match self.target.periods[index] {
                0 => (count * low..=count * high).contains(&rest),
                period => count > 0 || rest % period == 0,
            }
        })
    }

    /// p of `term`, on the site at `place`.
    fn probability(&self, partons: &[Correlations], place: usize, term: usize) -> Result<f64> {
        let mut joint = 1.0;
        for (species, by_term) in partons.iter().zip(&self.target.occupations) {
            let mut site = species.select(&[place], by_term[term].len(), self.control)?;
            joint *= site.measure(&by_term[term]);
        }
        Ok(joint)
    }

    /// Conditions the `partons` on `term` at their last site, and returns whether that was possible.
    fn measure(&self, partons: &mut [Correlations], term: usize) -> Result<bool> {
        self.control.checkpoint()?;
        let mut species = partons.iter_mut().zip(&self.target.occupations);
        Ok(species.all(|(species, by_term)| species.measure(&by_term[term]) > 0.0))
    }

    fn select(&self, partons: &[Correlations], places: &[usize]) -> Result<Vec<Correlations>> {
        (partons.iter().zip(&self.target.occupations))
            .map(|(species, by_term)| species.select(places, by_term[0].len(), self.control))
            .collect()
    }

    fn choose(&mut self, weights: &[f64], total: f64) -> usize {
        let (threshold, mut sum) = (self.uniform() * total, 0.0);
        let reaches = |weight: &f64| {
            sum += weight;
            sum >= threshold
        };
        weights.iter().position(reaches).unwrap_or(0)
    }

    /// A random number in (0, 1], from the generator SplitMix64.
    fn uniform(&mut self) -> f64 {
        self.random_state = self.random_state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.random_state;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (((bits ^ (bits >> 31)) >> 11) + 1) as f64 / (1u64 << 53) as f64
    }
}
