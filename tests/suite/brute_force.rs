//! Random small models, and their answers by enumeration.

use bethe::{Evidence, Model, ModelBuilder};
use proptest::prelude::*;

#[derive(Clone, Debug)]
pub struct Case {
    pub states: Vec<usize>,
    pub factors: Vec<(Vec<usize>, Vec<f64>)>,
    pub observed: Vec<(usize, usize)>,
}

pub struct Truth {
    pub z: f64,
    pub log_z: f64,
    pub marginals: Vec<Vec<f64>>,
    pub factor_beliefs: Vec<Vec<f64>>,
    pub least_cost: f64,
    pub energy: f64,
}

impl Case {
    pub fn model(&self) -> Model {
        self.builder().build()
    }

    pub fn builder(&self) -> ModelBuilder {
        let mut builder = ModelBuilder::new();
        self.states.iter().for_each(|&count| _ = builder.add_variable(count).unwrap());
        self.factors.iter().for_each(|(scope, costs)| builder.add_factor(scope, costs).unwrap());
        builder
    }

    pub fn evidence(&self) -> Evidence {
        self.observed.iter().fold(Evidence::new(), |evidence, &(variable, state)| evidence.observe(variable, state))
    }

    pub fn position(&self, scope: &[usize], joint: &[usize]) -> usize {
        scope.iter().fold(0, |position, &variable| position * self.states[variable] + joint[variable])
    }

    pub fn cost(&self, joint: &[usize]) -> f64 {
        if self.observed.iter().any(|&(variable, state)| joint[variable] != state) {
            return f64::INFINITY;
        }
        self.factors.iter().map(|(scope, costs)| costs[self.position(scope, joint)]).sum()
    }

    pub fn joint_states(&self) -> Vec<Vec<usize>> {
        self.states.iter().fold(vec![vec![]], |joints, &count| {
            joints.iter().flat_map(|joint| (0..count).map(move |state| [&joint[..], &[state]].concat())).collect()
        })
    }

    pub fn truth(&self) -> Truth {
        let weighed: Vec<(Vec<usize>, f64)> = self
            .joint_states()
            .into_iter()
            .map(|joint| (joint.clone(), self.cost(&joint)))
            .filter(|(_, cost)| cost.is_finite())
            .collect();
        let least_cost = weighed.iter().map(|(_, cost)| *cost).fold(f64::INFINITY, f64::min);
        let sum: f64 = weighed.iter().map(|(_, cost)| (least_cost - cost).exp()).sum();
        let probability = |cost: f64| (least_cost - cost).exp() / sum;
        let belief = |scope: &[usize]| {
            let mut belief = vec![0.0; scope.iter().map(|&variable| self.states[variable]).product()];
            weighed.iter().for_each(|(joint, cost)| belief[self.position(scope, joint)] += probability(*cost));
            belief
        };
        Truth {
            z: sum * (-least_cost).exp(),
            log_z: sum.ln() - least_cost,
            marginals: (0..self.states.len()).map(|variable| belief(&[variable])).collect(),
            factor_beliefs: self
                .factors
                .iter()
                .filter(|(scope, _)| scope.len() > 1)
                .map(|(scope, _)| belief(scope))
                .collect(),
            least_cost,
            energy: weighed.iter().map(|(_, cost)| cost * probability(*cost)).sum(),
        }
    }
}

/// Factors of up to four variables that each bring new ones, some listed twice, plus `loops` more on old ones.
pub fn cases(loops: usize, strength: f64, zeros: f64) -> impl Strategy<Value = Case> {
    (2..8usize, any::<u64>()).prop_map(move |(variables, seed)| {
        let mut words = rand_mt::Mt64::new(seed);
        let mut unit = move || (words.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
        let mut below = |count: usize| (unit() * count as f64) as usize;
        let states: Vec<usize> = (0..variables).map(|_| [1, 2, 2, 3, 3, 4][below(6)]).collect();
        let mut scopes: Vec<Vec<usize>> = (0..variables).map(|variable| vec![variable]).chain([vec![]]).collect();
        let mut next = 1;
        while next < variables {
            let fresh = next..variables.min(next + 1 + below(3));
            // Some factors start a part of their own.
            let mut scope: Vec<usize> = fresh.clone().chain((below(8) > 0).then(|| below(next))).collect();
            for _ in 0..1 + below(5) / 4 {
                let turn = below(scope.len());
                scope.rotate_left(turn);
                scopes.push(scope.clone());
            }
            next = fresh.end;
        }
        for _ in 0..loops {
            let first = below(variables);
            scopes.push(vec![first, (first + 1 + below(variables - 1)) % variables]);
        }
        let observed = (0..below(3))
            .map(|_| (below(variables), below(12)))
            .map(|(variable, state)| (variable, state % states[variable]))
            .collect();
        let table = |scope: Vec<usize>| {
            let size = scope.iter().map(|&variable| states[variable]).product();
            let forbids = |draw: f64| scope.len() > 1 && draw < zeros;
            let costs = (0..size)
                .map(|_| if forbids(unit()) { f64::INFINITY } else { strength * (2.0 * unit() - 1.0) })
                .collect();
            (scope, costs)
        };
        Case { factors: scopes.into_iter().map(table).collect(), states, observed }
    })
}
