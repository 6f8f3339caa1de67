//! Where to cut a list of states, sorted by cost = -log(Schmidt value) + constant.

/// Weights summed in double precision are not known better than this.
const WEIGHT_ROUNDING: f64 = 1e-14;
/// The absolute uncertainty of a Schmidt value, which splits multiplets of small values.
const VALUE_ROUNDING: f64 = 1e-14;
/// Rounding never merges values that are further apart than this, relatively.
const LARGEST_ROUNDING_GAP: f64 = 1e-8;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub chi_max: usize,
    pub chi_min: usize,
    /// The largest cost kept, counted from the leading state.
    pub max_cost: f64,
    /// The fraction of the total weight that may be dropped to save states.
    pub max_discarded: f64,
    pub degeneracy_tol: f64,
}

impl Limits {
    /// Whether the first `count` states end between two multiplets.
    fn is_gap(&self, costs: &[f64], count: usize) -> bool {
        if count >= costs.len() || self.degeneracy_tol == 0.0 {
            return true;
        }
        let rounding = (VALUE_ROUNDING * (costs[count] - costs[0]).exp()).min(LARGEST_ROUNDING_GAP);
        costs[count] - costs[count - 1] > self.degeneracy_tol + rounding
    }

    /// Whether later states cannot change `keep`. `unseen` is their share of the weight.
    pub fn suffices(&self, costs: &[f64], unseen: f64) -> bool {
        let last = costs.len() - 1;
        let negligible =
            costs[last] - costs[0] > self.max_cost || unseen + WEIGHT_ROUNDING < self.max_discarded;
        last >= self.chi_max
            || (negligible && last >= self.chi_min.max(1) && self.is_gap(costs, last))
    }

    /// How many states to keep, and whether that splits the leading multiplet.
    ///
    /// `total_weight` is that of all states, listed or not, over that of the leading one.
    pub fn keep(&self, costs: &[f64], total_weight: Option<f64>) -> (usize, bool) {
        let most = self.chi_max.min(costs.len());
        let significant = costs.partition_point(|cost| cost - costs[0] <= self.max_cost);
        let wanted = most.min(significant.min(self.heavy(costs, total_weight)));
        let least = self.chi_min.max(1);
        let whole = ((least..=wanted).rev())
            .chain(least.max(wanted + 1)..=most)
            .chain((1..=most.min(least)).rev())
            .find(|&count| self.is_gap(costs, count));
        whole.map_or((most, most > 0), |count| (count, false))
    }

    /// The fewest states that leave out no more than `max_discarded`.
    fn heavy(&self, costs: &[f64], total_weight: Option<f64>) -> usize {
        if self.max_discarded == 0.0 {
            return costs.len();
        }
        let weight = |cost: &f64| (2.0 * (costs[0] - cost)).exp();
        let listed: f64 = costs.iter().rev().map(weight).sum();
        let total = total_weight.unwrap_or(listed);
        let mut tail = (total - listed - WEIGHT_ROUNDING * total).max(0.0);
        let light = costs.iter().rev().take_while(|cost| {
            tail += weight(cost);
            tail <= self.max_discarded * total
        });
        costs.len() - light.count()
    }
}
