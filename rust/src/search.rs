//! The subsets of modes with the lowest total cost, in order, subject to rules on their charges.
//!
//! With the modes sorted by cost, a subset whose last mode is `l` has two children: add `l + 1`,
//! or replace `l` by it. A heap walks this tree. Each rule contributes the exact cost of the
//! cheapest completion that obeys it, so branches without an allowed state are never opened.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ndarray::Array2;

use crate::claim::Claim;
use crate::control::{Control, Error, Result, require};
use crate::mode_set::ModeSet;
use crate::truncation::Limits;

/// Admits a subset if the sum of its modes' weights is among `allowed`.
#[derive(Debug, Clone)]
pub struct Rule {
    pub weights: Vec<i64>,
    pub allowed: Vec<i64>,
}

pub struct Subsets {
    pub sets: Vec<ModeSet>,
    pub costs: Vec<f64>,
    /// Whether `chi_max` cut through the leading multiplet.
    pub split: bool,
    /// At most the cost of the first allowed subset that is left out. Infinite if there is none.
    pub next_cost: f64,
}

/// A rule on the sorted modes. Sums are stored as indices, counted from the lowest possible one.
struct Guide {
    weights: Vec<isize>,
    empty_sum: usize,
    allowed: Vec<bool>,
    /// `[mode, sum]`: the least cost of becoming allowed by adding modes from `mode` onwards.
    completion: Array2<f64>,
}

impl Guide {
    fn new(rule: &Rule, order: &[usize], costs: &[f64], claim: &Claim) -> Result<Self> {
        let weights: Vec<isize> = order.iter().map(|&m| rule.weights[m] as isize).collect();
        let empty_sum: usize = weights.iter().map(|w| (-w).max(0) as usize).sum();
        let span = 1 + weights.iter().map(|w| w.unsigned_abs()).sum::<usize>();
        claim.announce(span.saturating_mul((costs.len() + 2) * size_of::<f64>()))?;
        let allowed: Vec<bool> = (0..span)
            .map(|sum| rule.allowed.contains(&(sum as i64 - empty_sum as i64)))
            .collect();
        let mut completion = Array2::from_elem((costs.len() + 1, span), f64::INFINITY);
        for mode in (0..costs.len()).rev() {
            for sum in 0..span {
                let after = match sum.checked_add_signed(weights[mode]) {
                    Some(next) if next < span && allowed[next] => 0.0,
                    Some(next) if next < span => completion[[mode + 1, next]],
                    _ => f64::INFINITY,
                };
                completion[[mode, sum]] = completion[[mode + 1, sum]].min(costs[mode] + after);
            }
        }
        Ok(Self {
            weights,
            empty_sum,
            allowed,
            completion,
        })
    }
}

/// A visited subset: the one numbered `prefix`, and the mode `last`. Number 0 is the empty set.
struct Node {
    prefix: usize,
    last: usize,
    cost: f64,
}

struct Tree {
    costs: Vec<f64>,
    guides: Vec<Guide>,
    nodes: Vec<Node>,
    /// Each node's sum under each guide.
    sums: Vec<usize>,
    /// (bits of a lower bound on the cost, last, prefix). Ties go to the earlier modes, so a
    /// split multiplet keeps every combination of its first modes, on every bond alike.
    frontier: BinaryHeap<Reverse<(u64, u32, u32)>>,
}

impl Tree {
    fn sums(&self, node: usize) -> &[usize] {
        &self.sums[node * self.guides.len()..][..self.guides.len()]
    }

    fn is_allowed(&self, node: usize) -> bool {
        (self.guides.iter().zip(self.sums(node))).all(|(guide, &sum)| guide.allowed[sum])
    }

    fn offer(&mut self, prefix: usize, last: usize) {
        let Some(&cost) = self.costs.get(last) else {
            return;
        };
        let extra = (self.guides.iter().zip(self.sums(prefix)))
            .fold(cost, |bound, (guide, &sum)| {
                bound.max(guide.completion[[last, sum]])
            });
        let bound = self.nodes[prefix].cost + extra;
        if bound.is_finite() {
            self.frontier
                .push(Reverse((bound.to_bits(), last as u32, prefix as u32)));
        }
    }

    /// Makes room for one `advance`, which adds a node and at most one entry of the frontier.
    fn reserve(&mut self, claim: &Claim) -> Result<()> {
        claim.reserve(&mut self.nodes, 1)?;
        claim.reserve(&mut self.sums, self.guides.len())?;
        if self.frontier.len() == self.frontier.capacity() {
            let mut entries = std::mem::take(&mut self.frontier).into_vec();
            claim.reserve(&mut entries, 1)?;
            self.frontier = entries.into();
        }
        Ok(())
    }

    /// Visits the most promising subset, and returns the bound it was filed under.
    fn advance(&mut self) -> Option<f64> {
        let Reverse((bound, last, prefix)) = self.frontier.pop()?;
        let (last, prefix) = (last as usize, prefix as usize);
        for (index, guide) in self.guides.iter().enumerate() {
            let sum = self.sums[prefix * self.guides.len() + index];
            self.sums.push(sum.wrapping_add_signed(guide.weights[last]));
        }
        let cost = self.nodes[prefix].cost + self.costs[last];
        self.nodes.push(Node { prefix, last, cost });
        self.offer(self.nodes.len() - 1, last + 1);
        self.offer(prefix, last + 1);
        Some(f64::from_bits(bound))
    }

    fn modes(&self, node: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(node), |&n| Some(self.nodes[n].prefix))
            .take_while(|&n| n != 0)
            .map(|n| self.nodes[n].last)
    }
}

/// Rules make the search visit some subsets that it rejects; this many per state are tolerated.
const VISITS_PER_STATE: usize = 8;

/// The cheapest allowed subsets, truncated by `limits`. Gives up beyond `max_states`.
pub fn lowest_subsets(
    costs: &[f64],
    rules: &[Rule],
    limits: &Limits,
    max_states: usize,
    control: &Control,
) -> Result<Subsets> {
    require(
        costs.iter().all(|&c| c >= 0.0),
        "costs must not be negative or NaN",
    )?;
    require(
        rules.iter().all(|rule| rule.weights.len() == costs.len()),
        "a rule needs one weight per mode",
    )?;
    let mut order: Vec<usize> = (0..costs.len()).collect();
    order.sort_by(|&a, &b| costs[a].abs().total_cmp(&costs[b].abs()));
    let sorted: Vec<f64> = order.iter().map(|&mode| costs[mode]).collect();
    let claim = Claim::new(control);
    let guides: Vec<Guide> = (rules.iter())
        .map(|rule| Guide::new(rule, &order, &sorted, &claim))
        .collect::<Result<_>>()?;
    let mut tree = Tree {
        costs: sorted,
        sums: guides.iter().map(|guide| guide.empty_sum).collect(),
        guides,
        nodes: vec![Node {
            prefix: 0,
            last: 0,
            cost: 0.0,
        }],
        frontier: BinaryHeap::new(),
    };
    tree.offer(0, 0);

    let total_weight = (rules.is_empty() && limits.max_discarded > 0.0).then(|| {
        costs
            .iter()
            .map(|c| 1.0 + (-2.0 * c).exp())
            .product::<f64>()
    });
    let max_visits = max_states
        .saturating_mul(VISITS_PER_STATE)
        .min(u32::MAX as usize);
    let (mut found, mut found_costs, mut unseen) = (Vec::new(), Vec::<f64>::new(), 1.0);
    let mut last_bound = f64::INFINITY;
    loop {
        let node = tree.nodes.len() - 1;
        if tree.is_allowed(node) {
            let cost = tree.nodes[node].cost;
            claim.push(&mut found, node)?;
            claim.push(&mut found_costs, cost)?;
            if let Some(total) = total_weight {
                unseen -= (-2.0 * cost).exp() / total;
            }
            if limits.suffices(&found_costs, unseen) {
                break;
            }
        }
        if found.len() > max_states || node >= max_visits {
            return Err(Error::Runaway(found.len().max(max_states)));
        }
        control.checkpoint()?;
        tree.reserve(&claim)?;
        let Some(bound) = tree.advance() else { break };
        // Rules that cannot all be met any more would otherwise let the walk go on for ever.
        let enough = found.len() >= limits.chi_min.max(1);
        if enough && bound > found_costs[0] + limits.max_cost + limits.degeneracy_tol + 1.0 {
            last_bound = bound;
            break;
        }
    }

    let (count, split) = limits.keep(&found_costs, total_weight);
    let unvisited = (tree.frontier.peek()).map_or(f64::INFINITY, |next| f64::from_bits(next.0.0));
    let next_cost = found_costs
        .get(count)
        .map_or(unvisited.min(last_bound), |&cost| cost);
    found_costs.truncate(count);
    let mut sets = claim.with_capacity(count)?;
    for &node in &found[..count] {
        let set: ModeSet = tree.modes(node).map(|rank| order[rank]).collect();
        claim.count(set.heap_bytes())?;
        sets.push(set);
    }
    Ok(Subsets {
        sets,
        costs: found_costs,
        split,
        next_cost,
    })
}
