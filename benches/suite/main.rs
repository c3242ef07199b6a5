//! geno's side of the benchmark. `benches/compare/run.py` runs it beside other solvers.

mod applied;
mod data;
mod forced;
mod instance;
mod instances;
mod measure;
mod real;
mod recipes;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use geno::{Device, Method, Options, Stage};
use geno_support::{Random, Result};
use serde_json::json;

use data::Data;
use instance::Instance;
use instances::{EXTRAS, SUITE};
use measure::Measurement;
use recipes::Recipe;

const USAGE: &str = "\
cargo bench --bench suite -- [OPTIONS] [INSTANCES]

Solves the given instances, or the suite's twelve. A word is an instance, a set (suite, real,
applied, extras), or the start of names in the first set that has such names.

  --tolerance T     [1e-6]
  --method NAME     auto, lbfgsb, newton, interior, admm or cd [auto]
  --cuda N          solve on this GPU; needs `--features cuda`
  --threads N       [all cores]
  --time-limit S    seconds per solve [40]
  --repeat N        print the fastest of N solves [1]
  --verbose         print the iterations
  --forced          time `Auto` beside the fastest of the other methods
  --held-out        add the held-out fits to the set `real`
  --size F          multiply the sizes by F, except in the set `real` [1]
  --seed N          [0]
  --samples FILE    a LIBSVM file in place of $GENO_DATA/libsvm/a9a

For benches/compare:
  --export DIR      write the data to DIR
  --serve FILE      for each line `TOLERANCE THREADS` of input: solve, write the point to FILE,
                    and print a line of JSON
  --read FILE       print the seconds that reading a LIBSVM file takes";

struct Settings {
    tolerance: f64,
    method: Method,
    device: Device,
    threads: Option<usize>,
    time_limit: Duration,
    verbose: bool,
}

impl Settings {
    fn options(&self) -> Options {
        let options = Options::new()
            .tolerance(self.tolerance)
            .method(self.method)
            .device(self.device)
            .time_limit(self.time_limit)
            .verbose(self.verbose);
        match self.threads {
            Some(threads) => options.threads(threads),
            None => options,
        }
    }
}

fn main() -> Result {
    let mut args = pico_args::Arguments::from_env();
    args.contains("--bench"); // added by cargo
    if args.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    let repeat = args.opt_value_from_str("--repeat")?.unwrap_or(1);
    if let Some(path) = args.opt_value_from_str::<_, PathBuf>("--read")? {
        return time_reader(&path, repeat);
    }
    let mut settings = Settings {
        tolerance: args.opt_value_from_str("--tolerance")?.unwrap_or(1e-6),
        method: args
            .opt_value_from_fn("--method", geno_support::method)?
            .unwrap_or(Method::Auto),
        device: args
            .opt_value_from_str("--cuda")?
            .map_or(Device::Cpu, Device::Cuda),
        threads: args.opt_value_from_str("--threads")?,
        time_limit: Duration::try_from_secs_f64(
            args.opt_value_from_str("--time-limit")?.unwrap_or(40.0),
        )?,
        verbose: args.contains("--verbose"),
    };
    let held_out = args.contains("--held-out");
    let mut ratios = args.contains("--forced").then(Vec::new);
    let size = args.opt_value_from_str("--size")?.unwrap_or(1.0);
    let seed = args.opt_value_from_str("--seed")?.unwrap_or(0);
    let samples: Option<PathBuf> = args.opt_value_from_str("--samples")?;
    let export: Option<PathBuf> = args.opt_value_from_str("--export")?;
    let point_file: Option<PathBuf> = args.opt_value_from_str("--serve")?;
    let words: Vec<_> = args
        .finish()
        .iter()
        .map(|word| word.to_string_lossy().into_owned())
        .collect();

    for instance in pick(&words, held_out)? {
        let (random, samples) = (Random::new(seed), samples.clone());
        let data = (instance.data)(&mut Recipe {
            random,
            size,
            samples,
        })?;
        if let Some(folder) = &export {
            data.export(folder)?;
        } else if let Some(path) = &point_file {
            serve(instance, &data, &mut settings, path)?;
        } else if let Some(ratios) = &mut ratios {
            ratios.push(forced::compare(
                instance,
                &data,
                &settings.options(),
                repeat,
            )?);
        } else if let Err(error) = print_fastest(instance, &data, &settings.options(), repeat) {
            println!("{:<19} error: {error:?}", instance.name);
        }
    }
    ratios.as_deref().into_iter().for_each(forced::summarize);
    Ok(())
}

fn pick(words: &[String], held_out: bool) -> Result<Vec<&'static Instance>> {
    if words.is_empty() {
        return Ok(SUITE.iter().collect());
    }
    let held_out = if held_out { real::HELD_OUT } else { &[] };
    let sets: [(_, Vec<_>); 4] = [
        ("suite", SUITE.iter().collect()),
        ("real", real::TUNED.iter().chain(held_out).collect()),
        ("applied", applied::all().collect()),
        ("extras", EXTRAS.iter().chain(real::PATHS).collect()),
    ];
    let all = || sets.iter().flat_map(|(_, set)| set).copied();
    let mut picked = Vec::new();
    for word in words {
        let starts = |instance: &&Instance| instance.name.starts_with(word);
        if let Some(instance) = all().find(|instance| instance.name == word) {
            picked.push(instance);
        } else if let Some((_, set)) = sets.iter().find(|(name, _)| name == word) {
            picked.extend(set);
        } else if let Some((_, set)) = sets.iter().find(|(_, set)| set.iter().any(starts)) {
            picked.extend(set.iter().copied().filter(starts));
        } else {
            let names: Vec<_> = all().map(|instance| instance.name).collect();
            let names = names.join(", ");
            return Err(format!("`{word}` is neither an option nor one of {names}").into());
        }
    }
    Ok(picked)
}

fn print_fastest(instance: &Instance, data: &Data, options: &Options, repeat: usize) -> Result {
    let first = Measurement::take(instance, data, options)?;
    let mut seconds = first.seconds;
    for _ in 1..repeat {
        seconds = seconds.min(Measurement::take(instance, data, options)?.seconds);
    }
    let fit = first.telling_fit();
    let describe = |stage: &Stage| format!("{:?} {}", stage.method, stage.iterations);
    let stages: Vec<_> = fit.report.stages.iter().map(describe).collect();
    let memory = first
        .extra_bytes
        .map(|bytes| format!("  +{} MB", bytes / 1_000_000));
    println!(
        "{:<19} {seconds:>8.4} s  {:<9} {:>5} evaluations  \
         objective {:.11e}  violation {:.1e}{}  {}",
        instance.name,
        format!("{:?}", fit.report.status),
        first.evaluations(),
        fit.objective,
        fit.report.violation,
        memory.unwrap_or_default(),
        stages.join(", "),
    );
    Ok(())
}

fn serve(instance: &Instance, data: &Data, settings: &mut Settings, point_file: &Path) -> Result {
    println!("{}", json!({ "ready": true }));
    for line in std::io::stdin().lines() {
        let line = line?;
        let (tolerance, threads) = line.split_once(' ').ok_or("expected `TOLERANCE THREADS`")?;
        (settings.tolerance, settings.threads) = (tolerance.parse()?, Some(threads.parse()?));
        let run = Measurement::take(instance, data, &settings.options())?;
        data::write_numbers(
            point_file,
            run.fits
                .iter()
                .flat_map(|fit| &fit.variables)
                .flat_map(|variable| data::by_columns(variable.matrix())),
        )?;
        let report = &run.telling_fit().report;
        let reply = json!({
            "seconds": run.seconds,
            "status": format!("{:?}", report.status),
            "method": format!("{:?}", report.method),
            "iterations": run.iterations(),
            "data_bytes": data.bytes(),
            "extra_bytes": run.extra_bytes,
        });
        println!("{reply}");
    }
    Ok(())
}

fn time_reader(path: &Path, repeat: usize) -> Result {
    let mut seconds = f64::INFINITY;
    for _ in 0..repeat {
        let start = Instant::now();
        std::hint::black_box(geno::io::read_libsvm(path)?);
        seconds = seconds.min(start.elapsed().as_secs_f64());
    }
    println!("{seconds}");
    Ok(())
}
