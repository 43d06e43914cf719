//! Every back end's min-sum against the reference path's, to the bit.

use super::*;
use crate::backends::gpu::tests::every_gpu;
use crate::diagnostics::min_sum;

/// Errors with up to five random checks each, and syndromes of ever more of them.
fn random_code(checks: usize, errors: usize) -> (Code, Vec<Vec<u8>>) {
    let mut random = Random::new(checks as u64);
    let mut list = ErrorList::new(checks, 0);
    for _ in 0..errors {
        let flipped = (0..1 + random.below(5)).map(|_| random.below(checks - 1) as u32).collect();
        list.add(0.2 * random.uniform().powi(3), flipped, Vec::new());
    }
    let code = Code::new(list);
    let syndrome = |shot: usize| {
        let mut syndrome = code.usual_syndrome.clone();
        (0..shot / 4).for_each(|_| flip(&mut syndrome, &code.effects[random.below(code.effects.len())].checks));
        syndrome
    };
    let syndromes = (0..77).map(syndrome).collect();
    (code, syndromes)
}

#[test]
fn every_back_end_has_the_beliefs_of_the_reference_path() {
    let gpus = every_gpu().into_iter().map(|gpu| Backend::Gpu(gpu.into()));
    let backends: Vec<Backend> = gpus.chain([Backend::Cpu]).collect();
    for (code, syndromes) in [random_code(9, 30), random_code(70, 150), random_code(40, 400)] {
        let graph = Arc::new(code.tanner_graph());
        let syndromes: Vec<&[u8]> = syndromes.iter().map(Vec::as_slice).collect();
        let shots = Shots { priors: &attempts_for(&code, &graph)[0].priors, iterations: 7, syndromes: &syndromes };
        let beliefs_on = |backend: &Backend| min_sum::outcomes(backend, &graph, &shots).unwrap();
        let expected = beliefs_on(&Backend::Reference);
        assert!([true, false].iter().all(|outcome| expected.iter().any(|(is_met, _)| is_met == outcome)));
        backends.iter().for_each(|backend| assert!(beliefs_on(backend) == expected, "{}", backend.name()));
    }
}

#[test]
fn a_device_that_computes_wrongly_gives_an_error_and_no_correction() {
    for mut gpu in every_gpu() {
        gpu.sabotage = Some(("if signs < 0 {", "if signs == 123456789 {"));
        let mut list = ErrorList::new(2, 1);
        list.add(0.1, vec![0, 1], vec![0]);
        let mut decoder = SyndromeDecoder::new(list, &Backend::Gpu(gpu.into())).unwrap();
        let error = decoder.decode(&[0b01], &mut Vec::new(), &Watch::default()).unwrap_err();
        assert!(error.to_string().contains("does not meet its syndrome"));
    }
}

#[test]
fn the_cross_check_sees_a_wrong_kernel() {
    for mut gpu in every_gpu() {
        gpu.sabotage = Some(("if signs < 0 {", "if signs == 123456789 {"));
        let comparisons = min_sum::compare(&[Backend::Cpu, Backend::Gpu(gpu.into())]).unwrap();
        assert!(comparisons[0].passes(0.0) && !comparisons[1].passes(0.5), "{comparisons:?}");
    }
}
