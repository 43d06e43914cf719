//! Each declared kind of factor, against its own dense table and against closed forms.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::diagnostics::check;
use bethe::{Band, Device, Evidence, Method, Model, ModelBuilder, Options, Solution, Status};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::best::assert_truthful;
use crate::brute_force::Case;
use crate::support::{Folder, all_devices, converged, fast_devices, given, has_note, noise, sample, with};

const FORBIDDEN: f64 = f64::INFINITY;
const LEAK: f64 = 0.05;
const METHODS: [Method; 3] = [Method::Auto, Method::Badmm, Method::Bp];

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Even,
    Odd,
    HardClause,
    SoftClause,
    Or,
    And,
    AtMostOne,
    ExactlyOne,
    NoisyOr,
}

fn literal(place: usize) -> bool {
    place % 3 != 1
}

fn chance(place: usize) -> f64 {
    [0.7, 0.25, 1.0, 0.4][place % 4]
}

impl Kind {
    pub const ALL: [Self; 9] = [
        Self::Even,
        Self::Odd,
        Self::HardClause,
        Self::SoftClause,
        Self::Or,
        Self::And,
        Self::AtMostOne,
        Self::ExactlyOne,
        Self::NoisyOr,
    ];

    pub fn declare(self, builder: &mut ModelBuilder, scope: &[usize]) {
        let (&output, inputs) = scope.split_last().unwrap();
        let literals: Vec<_> = scope.iter().enumerate().map(|(place, &variable)| (variable, literal(place))).collect();
        let causes: Vec<_> = inputs.iter().enumerate().map(|(place, &variable)| (variable, chance(place))).collect();
        match self {
            Self::Even => builder.add_parity(scope, false),
            Self::Odd => builder.add_parity(scope, true),
            Self::HardClause => builder.add_clause(&literals, FORBIDDEN),
            Self::SoftClause => builder.add_clause(&literals, 1.5),
            Self::Or => builder.add_or(inputs, output),
            Self::And => builder.add_and(inputs, output),
            Self::AtMostOne => builder.add_at_most_one(scope),
            Self::ExactlyOne => builder.add_exactly_one(scope),
            Self::NoisyOr => builder.add_noisy_or(&causes, LEAK, output),
        }
        .unwrap()
    }

    /// From its definition.
    fn cost(self, values: &[bool]) -> f64 {
        let (&output, inputs) = values.split_last().unwrap();
        let count = values.iter().filter(|&&value| value).count();
        let is_satisfied = values.iter().enumerate().any(|(place, &value)| value == literal(place));
        let misses = inputs.iter().enumerate().filter(|(_, value)| **value).map(|(place, _)| 1.0 - chance(place));
        let silence = (1.0 - LEAK) * misses.product::<f64>();
        let is_allowed = match self {
            Self::Even => count % 2 == 0,
            Self::Odd => count % 2 == 1,
            Self::HardClause => is_satisfied,
            Self::SoftClause => return if is_satisfied { 0.0 } else { 1.5 },
            Self::Or => output == inputs.contains(&true),
            Self::And => output != inputs.contains(&false),
            Self::AtMostOne => count <= 1,
            Self::ExactlyOne => count == 1,
            Self::NoisyOr => return -if output { 1.0 - silence } else { silence }.ln(),
        };
        if is_allowed { 0.0 } else { FORBIDDEN }
    }

    pub fn table(self, arity: usize) -> Vec<f64> {
        let values = |entry: usize| (0..arity).rev().map(|bit| entry >> bit & 1 == 1).collect::<Vec<_>>();
        (0..1 << arity).map(|entry| self.cost(&values(entry))).collect()
    }
}

/// One model in two ways.
#[derive(Clone, Debug)]
struct Twins {
    declared: Model,
    dense: Case,
}

impl Twins {
    fn new(variables: usize, seed: u64, gates: &[(Kind, Vec<usize>)], pairs: &[[usize; 2]]) -> Self {
        let mut next = noise(seed);
        let scopes = (0..variables).map(|variable| vec![variable]).chain(pairs.iter().map(|pair| pair.to_vec()));
        let table = |scope: Vec<usize>| {
            let costs = (0..1 << scope.len()).map(|_| next() / scope.len() as f64).collect();
            (scope, costs)
        };
        let mut dense = Case { states: vec![2; variables], factors: scopes.map(table).collect(), observed: vec![] };
        let mut builder = dense.builder();
        for (kind, scope) in gates {
            kind.declare(&mut builder, scope);
            dense.factors.push((scope.clone(), kind.table(scope.len())));
        }
        Self { declared: builder.build(), dense }
    }

    /// A ring of tables, across which lie a gate of each kind and arity.
    fn on_a_ring(kinds: &[Kind], arities: &[usize]) -> Self {
        let variables = 12 * kinds.len() + 1;
        let mut gates = Vec::new();
        for (number, &kind) in kinds.iter().enumerate() {
            for (turn, &arity) in arities.iter().enumerate() {
                let scope = (0..arity).map(|place| (12 * number + turn + (turn + 2) * place) % variables);
                gates.push((kind, scope.collect()));
            }
        }
        let ring: Vec<_> = (0..variables).map(|variable| [variable, (variable + 1) % variables]).collect();
        Self::new(variables, 1, &gates, &ring)
    }
}

#[track_caller]
fn assert_same(found: &Solution, expected: &Solution, epsilon: f64) {
    let figures = |solution: &Solution| [solution.log_z(), solution.energy(), solution.entropy()];
    assert_abs_diff_eq!(found.marginals(), expected.marginals(), epsilon = epsilon);
    assert_abs_diff_eq!(figures(found)[..], figures(expected)[..], epsilon = 10.0 * epsilon);
}

fn precisely(method: Method, device: Device) -> Options {
    with(method, device).tolerance(1e-10).damping(if method == Method::Bp { 0.3 } else { 0.0 })
}

#[test]
fn each_gate_has_the_answer_of_its_table_with_every_solver_and_device() {
    let alone = Kind::ALL.map(|kind| (Twins::on_a_ring(&[kind], &[9, 3]), vec![Device::Reference, Device::Cpu]));
    for (twins, devices) in alone.into_iter().chain([(Twins::on_a_ring(&Kind::ALL, &[9, 3]), all_devices())]) {
        let expected = converged(&twins.dense.model(), precisely(Method::Auto, Device::Reference));
        for (method, &device) in METHODS.into_iter().flat_map(|method| devices.iter().map(move |on| (method, on))) {
            let found = converged(&twins.declared, precisely(method, device).tolerance(1e-9));
            assert!(found.iterations() > 0);
            assert_same(&found, &expected, 2e-4);
        }
    }
}

fn random_twins(most_gates: usize, pairs: usize) -> impl Strategy<Value = Twins> {
    const VARIABLES: usize = 10;
    let scope = prop::sample::subsequence(Vec::from_iter(0..VARIABLES), 2..=VARIABLES).prop_shuffle();
    let gates = prop::collection::vec((prop::sample::select(&Kind::ALL[..]), scope), 1..=most_gates);
    let observed = prop::collection::vec((0..VARIABLES, 0..2usize), 0..4);
    (gates, observed, any::<u64>()).prop_map(move |(gates, observed, seed)| {
        let pairs: Vec<_> = (0..pairs).map(|first| [first, first + 3]).collect();
        let mut twins = Twins::new(VARIABLES, seed, &gates, &pairs);
        twins.dense.observed = observed;
        twins
    })
}

fn assert_exact(twins: &Twins, options: Options) {
    let truth = twins.dense.truth();
    let found = given(&twins.declared, twins.dense.evidence(), options.joint_state(true));
    if truth.z == 0.0 {
        return assert_eq!(found.status(), Status::Infeasible);
    }
    assert!(found.is_exact(), "{found:?}");
    assert_abs_diff_eq!(found.marginals(), &truth.marginals.concat()[..], epsilon = 1e-10);
    assert_abs_diff_eq!([found.log_z(), found.energy()][..], [truth.log_z, truth.energy][..], epsilon = 1e-9);
    assert_abs_diff_eq!(twins.dense.cost(found.joint_state().unwrap()), truth.least_cost, epsilon = 1e-9);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn presolve_solves_one_gate_with_evidence(twins in random_twins(1, 0)) {
        assert_exact(&twins, Options::new());
    }

    #[test]
    fn gates_in_loops_are_eliminated_and_refined(twins in random_twins(3, 4)) {
        assert_exact(&twins, Options::new().method(Method::Exact));
        assert_exact(&twins, Options::new().refine(std::time::Duration::from_secs(60)));
    }

    #[test]
    fn with_gates_the_claims_about_the_best_state_are_true(twins in random_twins(4, 4)) {
        assert_truthful(&twins.declared, &twins.dense, Device::Cpu);
    }

    #[test]
    fn with_gates_in_loops_the_default_converges_or_finds_no_state(twins in random_twins(3, 4)) {
        let found = given(&twins.declared, twins.dense.evidence(), Options::new());
        let expected = if twins.dense.truth().z == 0.0 { Status::Infeasible } else { Status::Converged };
        assert_eq!(found.status(), expected);
    }
}

/// Variables that are true with these probabilities.
fn independent(probabilities: &[f64]) -> ModelBuilder {
    let mut builder = ModelBuilder::new();
    for probability in probabilities {
        let variable = builder.add_variable(2).unwrap();
        builder.add_factor(&[variable], &[-(-probability).ln_1p(), -probability.ln()]).unwrap();
    }
    builder
}

/// A ring of tables that cost nothing leaves the answer exact, and keeps presolve from finding it.
fn with_an_idle_ring(mut builder: ModelBuilder, variables: usize) -> Model {
    (0..variables).for_each(|first| builder.add_factor(&[first, (first + 1) % variables], &[0.0; 4]).unwrap());
    builder.build()
}

#[test]
fn a_parity_check_and_a_noisy_or_over_a_thousand_match_their_closed_forms() {
    const WIDTH: usize = 1000;
    let mut next = noise(2);
    let priors: Vec<f64> = (0..WIDTH).map(|_| 1e-3 * (1.1 + next())).collect();
    let chances: Vec<f64> = (0..WIDTH).map(|_| 0.5 + 0.45 * next()).collect();

    let mut parity = independent(&priors);
    parity.add_parity(&Vec::from_iter(0..WIDTH), true).unwrap();
    let bias: f64 = priors.iter().map(|prior| 1.0 - 2.0 * prior).product();
    let if_odd = priors.iter().map(|prior| prior * (1.0 + bias / (1.0 - 2.0 * prior)) / (1.0 - bias));

    let mut noisy = independent(&priors);
    let output = noisy.add_variable(2).unwrap();
    noisy.add_noisy_or(&Vec::from_iter(chances.iter().copied().enumerate()), LEAK, output).unwrap();
    noisy.add_factor(&[output], &[FORBIDDEN, 0.0]).unwrap();
    let causes = priors.iter().zip(&chances);
    let silence = (1.0 - LEAK) * causes.clone().map(|(prior, chance)| 1.0 - prior * chance).product::<f64>();
    let if_true = causes
        .map(|(prior, chance)| prior * (1.0 - silence * (1.0 - chance) / (1.0 - prior * chance)) / (1.0 - silence));

    let closed_forms =
        [(parity, (1.0 - bias) / 2.0, Vec::from_iter(if_odd)), (noisy, 1.0 - silence, if_true.collect())];
    for (builder, z, posteriors) in closed_forms {
        let model = with_an_idle_ring(builder, WIDTH);
        let runs = all_devices().into_iter().flat_map(|device| METHODS.map(|method| (method, device)));
        for (method, device) in runs.chain([(Method::Exact, Device::Cpu)]) {
            let found = converged(&model, with(method, device).tolerance(1e-8));
            assert!(method == Method::Exact || found.iterations() > 0);
            assert_abs_diff_eq!(found.log_z(), z.ln(), epsilon = 1e-5);
            let marginals: Vec<f64> = (0..WIDTH).map(|variable| found.marginal(variable)[1]).collect();
            assert_relative_eq!(marginals[..], posteriors[..], max_relative = 1e-3);
        }
    }
}

/// Declared with a weight for each edge, and with a table for each edge.
fn image(states: usize, slope: f64, cap: f64, least_weight: f64) -> [Model; 2] {
    let mut next = noise(3);
    let unary: Vec<f64> = (0..35 * states).map(|_| 2.0 * next()).collect();
    let declared = Model::banded_lattice(&[7, 5], false, states, unary.clone(), Band::truncated_linear(slope, cap));
    let declared = declared.unwrap();
    let edges: Vec<[usize; 2]> = (0..declared.factors()).map(|edge| declared.scope(edge).try_into().unwrap()).collect();
    let weights: Vec<f64> = edges.iter().map(|_| least_weight + next().abs()).collect();
    let table = (0..states * states).map(|entry| slope * cap.min((entry / states).abs_diff(entry % states) as f64));
    let tables = weights.iter().flat_map(|weight| table.clone().map(move |cost| weight * cost)).collect();
    [declared.with_weights(weights).unwrap(), Model::pairwise(states, unary, &edges, tables).unwrap()]
}

#[test]
fn each_band_has_the_answer_of_its_table_with_every_solver_and_device() {
    let images =
        [image(20, 0.3, 3.5, 0.0), image(7, 0.8, 1.0, 0.2), image(4, 0.4, 9.0, -0.6), image(2, 0.5, 1.0, -0.5)];
    for [declared, dense] in images {
        let expected = converged(&dense, precisely(Method::Auto, Device::Reference));
        for (method, device) in all_devices().into_iter().flat_map(|device| METHODS.map(|method| (method, device))) {
            assert_same(&converged(&declared, precisely(method, device).tolerance(1e-9)), &expected, 2e-4);
        }
    }
}

/// Small enough for elimination, and for every text format.
fn one_of_each_form() -> [[Model; 2]; 2] {
    let twins = Twins::on_a_ring(&Kind::ALL, &[9, 3]);
    [[twins.declared, twins.dense.model()], image(7, 0.4, 2.0, 0.1)]
}

#[test]
fn declared_factors_keep_their_meaning_with_evidence_temperature_and_joints() {
    for models in one_of_each_form() {
        let exact = Options::new().refine(std::time::Duration::from_secs(60)).joint(&[0, 7]);
        for options in [Options::new().tolerance(1e-11), exact] {
            let options = options.temperature(1.7).factor_beliefs(true);
            let evidence = Evidence::new().observe(4, 0);
            let [found, expected] = models.each_ref().map(|model| given(model, evidence.clone(), options.clone()));
            assert_same(&found, &expected, 1e-4);
            assert_eq!(found.is_exact(), expected.is_exact());
            assert_eq!([&found, &expected].map(|solution| solution.joints().len()), [usize::from(found.is_exact()); 2]);
            for (found, expected) in found.joints().iter().zip(expected.joints()) {
                assert_abs_diff_eq!(found.beliefs(), expected.beliefs(), epsilon = 1e-8);
            }
            for factor in (0..models[0].factors()).filter(|&factor| models[0].scope(factor).len() < 9) {
                let [found, expected] = [&found, &expected].map(|solution| solution.factor_belief(factor).unwrap());
                assert_abs_diff_eq!(found[..], expected[..], epsilon = 1e-4);
            }
        }
    }
}

#[test]
fn declared_factors_have_the_best_state_of_their_tables() {
    for models in one_of_each_form().into_iter().chain([image(4, 0.4, 9.0, -0.6)]) {
        let options = Options::new().temperature(0.6);
        let [found, expected] = models.each_ref().map(|model| bethe::best_state(model, &options).unwrap());
        assert_eq!([found.status(), expected.status()], [Status::Optimal; 2]);
        assert_abs_diff_eq!(found.cost(), expected.cost(), epsilon = 1e-9);
    }
}

#[test]
fn declared_factors_pass_the_cross_check_and_resume() {
    let folder = Folder::new();
    let path = folder.path("run.ckpt");
    for [model, _] in one_of_each_form() {
        for device in fast_devices() {
            let comparisons = check(&model, &Evidence::new(), &Options::new().device(device), 30).unwrap();
            assert!(comparisons.len() >= 3 && comparisons.iter().all(|found| found.passes(1e-4)), "{comparisons:?}");
        }
        for method in [Method::RelaxedBp, Method::Badmm] {
            let options = with(method, Device::Cpu);
            let first = bethe::solve(&model, &options.clone().max_iterations(10).checkpoint(&path)).unwrap();
            assert_eq!(first.status(), Status::IterationLimit);
            let resumed = converged(&model, options.clone().resume(&path));
            let unbroken = converged(&model, options);
            assert_eq!(resumed.iterations(), unbroken.iterations());
            assert_same(&resumed, &unbroken, 1e-6);
        }
    }
}

#[test]
fn writers_expand_declared_factors_or_refuse() {
    let folder = Folder::new();
    let exactly = |model: &Model| converged(model, Options::new().method(Method::Exact));
    let [gates, bands] = one_of_each_form();
    for ([declared, dense], names) in [(&gates, &["m.uai", "m.fg"][..]), (&bands, &["m.uai", "m.fg", "m.npz"])] {
        for name in names {
            declared.save(folder.path(name)).unwrap();
            assert_same(&exactly(&Model::load(folder.path(name)).unwrap()), &exactly(dense), 1e-9);
        }
    }
    let mut wide = independent(&[0.1; 40]);
    wide.add_parity(&Vec::from_iter(0..40), false).unwrap();
    let wide = wide.build();
    for name in ["wide.uai", "wide.fg", "wide.npz"] {
        assert!(wide.save(folder.path(name)).unwrap_err().to_string().contains(name));
        assert!(!folder.path(name).exists());
    }
}

#[test]
fn a_gate_that_makes_no_sense_is_refused() {
    let mut builder = independent(&[0.5; 3]);
    let three_states = builder.add_variable(3).unwrap();
    let refusals = [
        (builder.add_parity(&[0, three_states], false), "takes two"),
        (builder.add_or(&[0, 1], 1), "repeated"),
        (builder.add_exactly_one(&[0, 9]), "9"),
        (builder.add_clause(&[(0, true)], f64::NAN), "NaN"),
        (builder.add_noisy_or(&[(0, 1.5)], 0.0, 1), "1.5"),
    ];
    for (outcome, words) in refusals {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(builder.build().factors(), 0);
}

/// The Hamming code of length 7, whose lists are padded with zeros.
const HAMMING: &str =
    "7 3\n3 4\n1 1 2 1 2 2 3\n4 4 4\n1 0 0\n2 0 0\n1 2 0\n3 0 0\n1 3 0\n2 3 0\n1 2 3\n1 3 5 7\n2 3 6 7\n4 5 6 7\n";

#[test]
fn a_code_is_read_counted_and_decoded() {
    let folder = Folder::new();
    folder.write("code.alist", HAMMING);
    let counted = folder.bethe("solve code.alist --solver exact --json").json();
    assert_abs_diff_eq!(counted["log_z"].as_f64().unwrap(), 16f64.ln(), epsilon = 1e-12);

    // The word 1110000, with its fifth bit misheard.
    folder.write("heard", "7  0 2 1 9  1 2 1 9  2 2 1 9  3 2 9 1  4 2 2 3  5 2 9 1  6 2 9 1");
    let decoded = folder.bethe("solve code.alist --soft-evidence heard --until-feasible --json -o word.json");
    assert_eq!((decoded.code, decoded.json()["status"].as_str()), (0, Some("feasible")));
    let written: serde_json::Value = serde_json::from_str(&folder.read("word.json")).unwrap();
    let bits = written["marginals"].as_array().unwrap().iter().map(|bit| u8::from(bit[1].as_f64() > Some(0.5)));
    assert_eq!(Vec::from_iter(bits), [1, 1, 1, 0, 0, 0, 0]);

    folder.write("bad.alist", HAMMING.replace("4 5 6 7", "4 5 6 1"));
    let refused = folder.bethe("solve bad.alist");
    assert!(refused.code == 1 && refused.error.contains("bad.alist") && refused.error.contains("check 3"));
}

#[test]
fn a_run_says_so_if_its_likeliest_states_break_a_hard_factor() {
    let says_so = |prior: f64| {
        let mut builder = independent(&[prior, 0.4, 0.4]);
        builder.add_exactly_one(&[0, 1, 2]).unwrap();
        has_note(&converged(&builder.build(), Options::new()), "likeliest states")
    };
    assert_eq!([0.4, 0.9].map(says_so), [true, false]);
}

#[test]
fn a_unit_clause_outlasts_new_unary_costs() {
    let mut builder = independent(&[0.5; 2]);
    builder.add_clause(&[(0, true)], FORBIDDEN).unwrap();
    let model = builder.build().with_unary(vec![0.0, 3.0, 0.0, 0.0]).unwrap();
    assert_eq!(converged(&model, Options::new()).marginals(), [0.0, 1.0, 0.5, 0.5]);
}

#[test]
fn asking_for_a_joint_leaves_the_answer_as_it_was() {
    let scope = Vec::from_iter(0..1000);
    let mut builder = independent(&[1e-3; 1000]);
    builder.add_parity(&scope, false).unwrap();
    builder.add_clause(&Vec::from_iter(scope.iter().map(|&variable| (variable, true))), 2.0).unwrap();
    let model = builder.build();
    let options = Options::new().max_iterations(20);
    let [plain, with_a_joint] = [options.clone(), options.joint(&[0, 1])].map(|options| converged(&model, options));
    assert_eq!((plain.log_z(), with_a_joint.joints().len()), (with_a_joint.log_z(), 1));
    assert!(bethe::solve(&model, &Options::new().method(Method::Cccp)).unwrap_err().to_string().contains("256"));
}

#[test]
fn an_output_that_is_not_observed_follows_inputs_that_depend_on_each_other() {
    let folder = Folder::new();
    folder.write("m.dem", "error(0.1) D0 L0\nerror(0.1) D0 L0 D1\n");
    let errors = Model::load(folder.path("m.dem")).unwrap();
    let detected = Evidence::parse("D0=1", &errors).unwrap();

    // Each cause copies the first, but for once in a hundred times.
    const CAUSES: usize = 14;
    let mut builder = independent(&[0.2]);
    for _ in 1..CAUSES {
        let copy = builder.add_variable(2).unwrap();
        builder.add_factor(&[0, copy], &[0.99f64, 0.01, 0.01, 0.99].map(|chance| -chance.ln())).unwrap();
    }
    let effect = builder.add_variable(2).unwrap();
    builder.add_noisy_or(&Vec::from_iter((0..CAUSES).map(|cause| (cause, 0.5))), 0.01, effect).unwrap();
    let silence = 0.99 * (0.2 * 0.5 * 0.505f64.powi(13) + 0.8 * 0.995f64.powi(13));

    let observable = errors.find("L0").unwrap();
    let questions = [(errors, detected, observable, 1.0), (builder.build(), Evidence::new(), effect, 1.0 - silence)];
    for (model, evidence, output, truth) in questions {
        let refining = Options::new().refine(std::time::Duration::from_secs(60));
        for (options, must_be_exact) in
            [(with(Method::Exact, Device::Cpu), true), (refining, true), (Options::new(), false)]
        {
            let found = given(&model, evidence.clone(), options);
            assert!(found.is_exact() || !must_be_exact);
            assert_eq!(found.is_exact(), (found.marginal(output)[1] - truth).abs() < 1e-12, "{found:?}");
        }
    }
}

#[test]
fn a_noisy_or_has_its_energy_however_unlikely_its_causes() {
    for (leak, cost) in [(1e-20, FORBIDDEN), (1e-305, FORBIDDEN), (1e-20, 45.0), (0.0, 800.0), (1e-3, 800.0)] {
        let mut builder = ModelBuilder::new();
        for costs in [[0.0, cost], [0.0, cost], [FORBIDDEN, 0.0]] {
            let variable = builder.add_variable(2).unwrap();
            builder.add_factor(&[variable], &costs).unwrap();
        }
        builder.add_noisy_or(&[(0, 0.5), (1, 0.5)], leak, 2).unwrap();
        let found = converged(&builder.build(), Options::new());
        // The leak and each cause alone explain the output. Both causes together weigh nothing beside those.
        let logs = [f64::ln(leak), 0.5f64.ln() - cost, 0.5f64.ln() - cost];
        let largest = logs[0].max(logs[1]);
        let log_z = largest + logs.iter().map(|log| (log - largest).exp()).sum::<f64>().ln();
        let entropy = logs.iter().filter(|log| log.is_finite()).map(|log| (log_z - log) * (log - log_z).exp()).sum();
        assert!(found.is_exact());
        assert_abs_diff_eq!(found.log_z(), log_z, epsilon = 1e-9);
        assert_abs_diff_eq!(found.entropy(), entropy, epsilon = 1e-7);
    }
}

#[test]
fn a_wide_noisy_or_has_its_likeliest_cause_as_the_joint_state() {
    let mut builder = independent(&Vec::from_iter((0..1000).map(|cause| if cause == 617 { 0.002 } else { 0.001 })));
    let output = builder.add_variable(2).unwrap();
    builder.add_noisy_or(&Vec::from_iter((0..1000).map(|cause| (cause, 0.8))), 1e-6, output).unwrap();
    let found = given(&builder.build(), Evidence::new().observe(output, 1), Options::new().joint_state(true));
    let states = found.joint_state().unwrap();
    assert_eq!(Vec::from_iter((0..1000).filter(|&cause| states[cause] == 1)), [617]);
}

#[test]
fn only_the_core_of_a_model_of_gates_is_unrolled() {
    let model = Model::load(sample("formats/unobserved.dem")).unwrap();
    let [first, second] = ["D0=1", "D1=1"].map(|text| Evidence::parse(text, &model).unwrap());
    let observed = given(&model, first.and(second), Options::new().method(Method::Exact));
    assert!(observed.is_exact());
    assert_abs_diff_eq!(observed.log_z(), -1.913249, epsilon = 1e-6);
    let errors = ["E0", "E1"].map(|name| model.find(name).unwrap());
    let free = converged(&model, Options::new().joint(&errors));
    assert!(free.joints()[0].is_exact());
    assert_abs_diff_eq!(free.joints()[0].beliefs(), &[0.81, 0.09, 0.09, 0.01][..], epsilon = 1e-12);
}

/// Each check has three message bits and two neighbouring parity bits, so presolve can take the checks off one by one.
#[test]
fn a_staircase_code_is_counted_by_presolve_alone() {
    const CHECKS: usize = 4000;
    let mut builder = ModelBuilder::new();
    (0..2 * CHECKS).for_each(|_| _ = builder.add_variable(2).unwrap());
    for check in 0..CHECKS {
        let message = [0, 1, 2].map(|place| (7 * check + 1031 * place) % CHECKS);
        let parity = (CHECKS + check.max(1) - 1)..=(CHECKS + check);
        builder.add_parity(&Vec::from_iter(message.into_iter().chain(parity)), false).unwrap();
    }
    let found = converged(&builder.build(), Options::new());
    assert_eq!(found.iterations(), 0);
    assert_abs_diff_eq!(found.log_z(), CHECKS as f64 * 2f64.ln(), epsilon = 1e-8);
}
