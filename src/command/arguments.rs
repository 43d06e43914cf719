//! Arguments that several subcommands take.

use std::ffi::OsStr;
use std::marker::PhantomData;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use crate::{Device, Evidence, Model, ModelFormat, Monitor, Options, Result, internal};
use clap::builder::{PossibleValue, TypedValueParser};

use crate::command::job;

const MODEL_HELP: &str = "\
A file in any format that --format lists, gzipped or not, or a built-in model. Lattices have one to three sides, and take `periodic`.
  spin-glass:50x50x50,sigma=5[,states=2][,seed=5489]
  ising:128x128x128,coupling=0.1[,field=0]
  potts:32x32x32,states=3,coupling=1[,field=0]
  edwards-anderson:256x256x256,coupling=0.3[,field=0][,mean=0][,couplings=gaussian|binary][,seed=5489]
  sensors:sigma=0.02,reach=0.2[,outliers=0][,count=100][,anchors=4][,steps=10][,seed=5489]
  quantum-ising:30x30,hx=1.05,coupling=1[,hz=0]
  heisenberg:8x8,coupling=1[,delta=1][,hz=0]";

/// Parses with the library's own words and messages, and offers those words to help and completion.
#[derive(Clone)]
pub struct Named<T>(&'static [&'static str], PhantomData<T>);

pub fn named<T>(names: &'static [&'static str]) -> Named<T> {
    Named(names, PhantomData)
}

impl<T: FromStr<Err = crate::Error> + Clone + Send + Sync + 'static> TypedValueParser for Named<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> std::result::Result<T, clap::Error> {
        let parse = |word: &str| word.parse().or_else(|error| word.to_lowercase().parse::<T>().or(Err(error)));
        parse.parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.0.iter().map(PossibleValue::new)))
    }
}

pub fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let seconds =
        text.parse::<f64>().ok().filter(|&seconds| seconds >= 0.0).ok_or("expected a number of seconds, from 0 up")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

#[derive(Clone, clap::Args)]
pub struct Source {
    #[arg(help = MODEL_HELP)]
    pub model: PathBuf,
    /// The model's format, where its extension does not say it
    #[arg(long, value_name = "NAME", value_parser = named::<ModelFormat>(ModelFormat::NAMES))]
    format: Option<ModelFormat>,
}

impl Source {
    pub fn load(&self, monitor: &Monitor) -> Result<Model> {
        Model::load_as(&self.model, self.format, monitor)
    }
}

/// The variables of a list with commas, as the library takes them. One name may have commas of its own.
pub fn variables(list: &str, model: &Model, option: &str) -> Result<Vec<usize>> {
    let each = |_| list.split(',').map(|word| model.find(word.trim())).collect::<Result<_>>();
    model.find(list).map(|only| vec![only]).or_else(each).map_err(|error| internal::in_option(error, option))
}

/// A model, and what is known about it.
#[derive(Clone, clap::Args)]
pub struct Question {
    #[command(flatten)]
    pub source: Source,
    /// That a variable is in a state, each by name or number; may be repeated
    #[arg(long = "observe", value_name = "NAME=STATE", allow_hyphen_values = true)]
    observations: Vec<String>,
    /// Observed states: lines of NAME=STATE, a CSV file, or `count variable state ...`
    #[arg(long, value_name = "FILE")]
    pub evidence: Option<PathBuf>,
    /// Likelihoods: a count, then `variable states likelihood...` for each
    #[arg(long, value_name = "FILE")]
    pub soft_evidence: Option<PathBuf>,
    /// What every cost is divided by
    #[arg(long, value_name = "T", default_value_t = 1.0, allow_negative_numbers = true)]
    pub temperature: f64,
}

impl Question {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.source.model].into_iter().chain(&self.evidence).chain(&self.soft_evidence)
    }

    pub fn load(&self, monitor: &Monitor) -> Result<(Model, Evidence)> {
        self.about(self.source.load(monitor)?)
    }

    /// This rank's subdomain, if the model is a lattice that the ranks can load together.
    pub fn load_slab(&self, least_temperature: f64, monitor: &Monitor) -> Result<Option<(Model, Evidence)>> {
        let slab =
            internal::load_slab(&self.source.model, self.source.format, least_temperature, job::ranks(), monitor)?;
        slab.map(|model| self.about(model)).transpose()
    }

    fn about(&self, model: Model) -> Result<(Model, Evidence)> {
        let hard = self.evidence.as_ref().map(|path| Evidence::load(path, &model)).transpose()?;
        let soft = self.soft_evidence.as_ref().map(|path| Evidence::load_soft(path, &model)).transpose()?;
        let mut evidence = hard.unwrap_or_default().and(soft.unwrap_or_default());
        for text in &self.observations {
            evidence =
                evidence.and(Evidence::parse(text, &model).map_err(|error| internal::in_option(error, "--observe"))?);
        }
        Ok((model, evidence))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Hardware")]
pub struct Hardware {
    /// Where to run; also gpu:N, as `bethe devices` numbers them
    #[arg(long, default_value = "auto", value_parser = named::<Device>(Device::NAMES))]
    pub device: Device,
    /// CPU threads [default: one per core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// The most bytes in one GPU buffer; larger models are split [default: the adapter's limit]
    #[arg(long, value_name = "BYTES")]
    gpu_buffer_limit: Option<u64>,
}

impl Hardware {
    pub fn options(&self) -> Options {
        let options = Options::new()
            .device(self.device)
            .threads(self.threads.unwrap_or(0))
            .gpu_buffer_limit(self.gpu_buffer_limit.unwrap_or(u64::MAX));
        internal::on_ranks(options, job::ranks())
    }
}
