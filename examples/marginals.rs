//! Builds a small model, solves it, and asks again with evidence: `cargo run --example marginals`.

use bethe::{Evidence, ModelBuilder, Options, Solver};

fn main() -> bethe::Result<()> {
    // Five switches in a ring. Neighbours like to agree, and the first leans to state 0.
    let mut builder = ModelBuilder::new();
    let switches = (0..5).map(|_| builder.add_variable(2)).collect::<Result<Vec<_>, _>>()?;
    let disagreement = builder.add_table(&[2, 2], &[0.0, 1.0, 1.0, 0.0])?;
    for &switch in &switches {
        builder.add_shared_factor(&[switch, (switch + 1) % 5], &disagreement)?;
    }
    builder.add_factor(&[switches[0]], &[0.0, 0.5])?;

    let mut solver = Solver::new(&builder.build(), &Options::new())?;
    let free = solver.solve()?;
    println!("{}: ln Z = {:.4}, switch 2 is {:.3?}", free.status(), free.log_z(), free.marginal(2));

    solver.set_evidence(Evidence::new().observe(switches[3], 1))?;
    let observed = solver.solve()?;
    println!("with switch 3 in state 1, switch 2 is {:.3?}", observed.marginal(2));
    Ok(())
}
