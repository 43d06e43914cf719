//! Splitting variables into copies, until no bucket's table is too large.

use crate::elimination::outline::{Outline, Variables};
use crate::error::Result;
use crate::watch::Watch;

/// A bucket is tried against no more of its open mini-buckets than this, so that hubs take linear time.
const MOST_TRIED: usize = 16;

pub(super) struct Split {
    /// The outline of the split model: a table for each copy, and then the model's tables after its variables' own.
    pub outline: Outline,
    /// The variable of each copy. They are numbered in the order of elimination.
    pub originals: Vec<u32>,
}

/// A table of the model, or a mini-bucket's message.
struct Item {
    scope: Variables,
    /// The item that it went into, or itself.
    parent: usize,
    /// The mini-bucket's copy of the variable that is being eliminated.
    copy: u32,
}

fn root(items: &mut [Item], mut item: usize) -> usize {
    while items[item].parent != item {
        items[item].parent = items[items[item].parent].parent;
        item = items[item].parent;
    }
    item
}

/// `outline` starts with a table for each variable. A table that is larger than `limit` stays whole.
pub(super) fn split(outline: &Outline, order: &[u32], limit: f64, watch: &Watch) -> Result<Split> {
    let factors = &outline.scopes[order.len()..];
    let mut scopes = factors.to_vec();
    let mut slots = vec![Vec::new(); order.len()];
    let mut items = Vec::with_capacity(2 * factors.len());
    for (table, scope) in factors.iter().enumerate() {
        scope.iter().enumerate().for_each(|(place, &variable)| slots[variable as usize].push((table, place)));
        items.push(Item { scope: scope.clone(), parent: table, copy: 0 });
    }
    let mut originals = Vec::new();
    for &variable in order {
        let slots = &slots[variable as usize];
        watch.spend(64 * slots.len())?;
        let holders: Vec<usize> = slots.iter().map(|&(table, _)| root(&mut items, table)).collect();
        let mut bucket = holders.clone();
        bucket
            .sort_by(|&a, &b| outline.size(&items[b].scope).total_cmp(&outline.size(&items[a].scope)).then(a.cmp(&b)));
        bucket.dedup();

        let mut minis: Vec<Variables> = Vec::new();
        for &item in &bucket {
            let scope = &items[item].scope;
            let added =
                |mini: &Variables| -> Variables { scope.iter().copied().filter(|v| !mini.contains(v)).collect() };
            let growth = |&at: &usize| outline.size(&added(&minis[at]));
            let fits = |at: &usize| growth(at) == 1.0 || growth(at) * outline.size(&minis[*at]) <= limit;
            let tried = minis.len().saturating_sub(MOST_TRIED)..minis.len();
            let at = tried.filter(fits).min_by_key(|at| growth(at) as u64).unwrap_or(minis.len());
            minis.resize(minis.len().max(at + 1), Variables::new());
            let new = added(&minis[at]);
            minis[at].extend(new);
            items[item].copy = (originals.len() + at) as u32;
            items[item].parent = items.len() + at;
        }
        for (&(table, place), &holder) in slots.iter().zip(&holders) {
            scopes[table][place] = items[holder].copy;
        }
        originals.extend(std::iter::repeat_n(variable, minis.len().max(1)));
        for mut scope in minis {
            scope.retain(|other| *other != variable);
            items.push(Item { scope, parent: items.len(), copy: 0 });
        }
    }
    let own = (0..originals.len() as u32).map(|copy| Variables::from_slice(&[copy]));
    let states = originals.iter().map(|&variable| outline.states[variable as usize]).collect();
    Ok(Split { outline: Outline { states, scopes: own.chain(scopes).collect() }, originals })
}
