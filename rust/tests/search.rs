//! The subset search against enumeration of all subsets.

mod common;

use common::{at_most, seeded, unlimited};
use fermimps::control::Error;
use fermimps::mode_set::ModeSet;
use fermimps::search::{Rule, lowest_subsets};
use fermimps::truncation::Limits;
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;

fn admits(rules: &[Rule], set: &ModeSet) -> bool {
    (rules.iter()).all(|rule| {
        rule.allowed
            .contains(&set.iter().map(|m| rule.weights[m]).sum())
    })
}

fn all_costs(costs: &[f64], rules: &[Rule]) -> Vec<f64> {
    let mut all: Vec<f64> = (0..1usize << costs.len())
        .map(|bits| {
            (0..costs.len())
                .filter(|mode| bits >> mode & 1 == 1)
                .collect::<ModeSet>()
        })
        .filter(|set| admits(rules, set))
        .map(|set| set.iter().map(|mode| costs[mode]).sum())
        .collect();
    all.sort_by(f64::total_cmp);
    all
}

/// Quarters add up exactly, so they make true multiplets.
fn problem() -> impl Strategy<Value = (Vec<f64>, Vec<Rule>)> {
    (0..10usize).prop_flat_map(|modes| {
        let rule = (vec(-2..=2i64, modes), vec(-3..=3i64, 1..4));
        let rule = rule.prop_map(|(weights, allowed)| Rule { weights, allowed });
        (
            vec((0..12).prop_map(|n| f64::from(n) / 4.0), modes),
            vec(rule, 0..3),
        )
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn finds_the_cheapest_allowed_subsets((costs, rules) in problem(), chi in 1..80usize) {
        let found = lowest_subsets(&costs, &rules, &at_most(chi), usize::MAX, &unlimited()).unwrap();
        let all = all_costs(&costs, &rules);
        prop_assert_eq!(&found.costs[..], &all[..chi.min(all.len())]);
        for (index, (set, &cost)) in found.sets.iter().zip(&found.costs).enumerate() {
            prop_assert_eq!(set.iter().map(|mode| costs[mode]).sum::<f64>(), cost);
            prop_assert!(admits(&rules, set) && !found.sets[..index].contains(set));
        }
    }

    #[test]
    fn keeps_as_many_whole_multiplets_as_fit(
        (costs, rules) in problem(), chi in 1..80usize, max_cost in 0.0..4.0f64,
    ) {
        let limits = Limits { max_cost, degeneracy_tol: 1e-12, ..at_most(chi) };
        let found = lowest_subsets(&costs, &rules, &limits, usize::MAX, &unlimited()).unwrap();
        let all = all_costs(&costs, &rules);
        let fits = |cost: f64| cost - all[0] <= max_cost && all.partition_point(|&c| c <= cost) <= chi;
        let whole = all.iter().filter(|&&cost| fits(cost)).count();
        prop_assert_eq!(found.split, whole == 0 && !all.is_empty());
        prop_assert_eq!(found.costs.len(), if found.split { chi } else { whole });
    }

    #[test]
    fn mode_sets_of_any_size_stay_sorted(modes in btree_set(0..300usize, 0..20), other in 0..300usize) {
        let set: ModeSet = modes.iter().rev().copied().collect();
        prop_assert!(set.iter().eq(modes.iter().copied()));
        prop_assert_ne!(&set.toggled(other), &set);
        prop_assert_eq!(&set.toggled(other).toggled(other), &set);
    }
}

#[test]
fn a_search_without_end_gives_up() {
    let result = lowest_subsets(&[0.1; 60], &[], &at_most(usize::MAX), 1000, &unlimited());
    assert!(matches!(result, Err(Error::Runaway(_))));
}

#[test]
fn a_cancelled_search_stops() {
    let control = unlimited();
    control.cancel();
    let result = lowest_subsets(&[0.1; 60], &[], &at_most(usize::MAX), usize::MAX, &control);
    assert!(matches!(result, Err(Error::Cancelled)));
}
