//! Counts the Maros–Mészáros problems under `$GENO_DATA/maros` that geno solves.

mod problem;

use std::time::Duration;

use geno::{Method, Options};
use geno_support::Result;

use problem::Problem;

const USAGE: &str = "\
cargo bench --bench maros -- [OPTIONS] [PARTS OF NAMES]

  --method NAME     auto, lbfgsb, newton, interior, admm or cd [auto]
  --tolerance T     [1e-8]
  --time-limit S    seconds per problem [10]
  --max-size N      only problems with at most N variables and constraints
  --verbose         print the iterations";

fn main() -> Result {
    let mut args = pico_args::Arguments::from_env();
    args.contains("--bench"); // added by cargo
    if args.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    let seconds = args.opt_value_from_str("--time-limit")?.unwrap_or(10.0);
    let options = Options::new()
        .method(
            args.opt_value_from_fn("--method", geno_support::method)?
                .unwrap_or(Method::Auto),
        )
        .tolerance(
            args.opt_value_from_str("--tolerance")?
                .unwrap_or(problem::TOLERANCE),
        )
        .time_limit(Duration::try_from_secs_f64(seconds)?)
        .verbose(args.contains("--verbose"));
    let max_size = args.opt_value_from_str("--max-size")?.unwrap_or(usize::MAX);
    let parts: Vec<_> = args
        .finish()
        .iter()
        .map(|part| part.to_string_lossy().to_uppercase())
        .collect();
    if parts.iter().any(|part| part.starts_with('-')) {
        return Err(format!("unknown option; usage: {USAGE}").into());
    }

    let (mut tried, mut solved, mut untrue) = (0, 0, 0);
    for (name, path) in problem::files()? {
        if !parts.is_empty() && !parts.iter().any(|part| name.contains(part)) {
            continue;
        }
        let problem = Problem::read(name, &path)?;
        if problem.size() <= max_size {
            let verdict = problem.attempt(&options);
            tried += 1;
            solved += usize::from(verdict.solved);
            untrue += usize::from(verdict.untrue);
        }
    }
    println!("{solved} of {tried} solved; {untrue} with an untrue status");
    Ok(())
}
