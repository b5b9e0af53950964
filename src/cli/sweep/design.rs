//! What a sweep is to run, and how shards divide it.

use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::cli::settings::{self, Axis, Settings};
use crate::cli::source::Video;
use crate::cli::{Context, Error, Result};

/// A day's work for a large machine, on the shortest of clips.
const MAX_RUNS: u64 = 1_000_000;

/// All that the results depend on. Runs of equal designs can be put together, wherever they were made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    /// The version that ran it.
    pub losslab: String,
    /// The name of the file.
    pub video: String,
    /// The XXH3 of the video, and then of each trace.
    pub hashes: Vec<String>,
    pub frames: Option<u32>,
    pub frame_rate: Option<f64>,
    pub axes: Vec<Axis>,
    /// Each cell is run with the seeds from 1 to this.
    pub seeds: u64,
}

/// One run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Job {
    pub cell: usize,
    pub seed: u64,
}

impl Design {
    pub fn new(video: &Video, axes: &[Axis], seeds: u64) -> Result<Self> {
        let traces = axes.iter().filter(|axis| axis.name == "trace-location").flat_map(|axis| &axis.values);
        let hashes =
            [&video.path].into_iter().chain(traces).map(|path| hash(path).context(format!("cannot read {path}")));
        let design = Self {
            losslab: env!("CARGO_PKG_VERSION").into(),
            video: video.name(),
            hashes: hashes.collect::<Result<_>>()?,
            frames: video.frames,
            frame_rate: video.frame_rate,
            axes: axes.into(),
            seeds,
        };
        if !design.has_sane_size() {
            return Err(Error::Usage(format!("that is over {MAX_RUNS} runs: give fewer values or seeds")));
        }
        Ok(design)
    }

    pub fn has_sane_size(&self) -> bool {
        (1..=MAX_RUNS)
            .contains(&self.axes.iter().fold(self.seeds, |runs, axis| runs.saturating_mul(axis.values.len() as u64)))
    }

    pub fn cells(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    pub fn cell(&self, index: usize) -> Settings {
        settings::cell(&self.axes, index)
    }

    /// The axes with more than one value.
    pub fn varied(&self) -> Vec<&Axis> {
        self.axes.iter().filter(|axis| axis.values.len() > 1).collect()
    }

    pub fn values_of(&self, name: &str) -> impl Iterator<Item = &String> {
        self.axes.iter().filter(move |axis| axis.name == name).flat_map(|axis| &axis.values)
    }

    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        (0..self.cells()).flat_map(|cell| (1..=self.seeds).map(move |seed| Job { cell, seed }))
    }

    /// Which of so many shards has a job. They take turns, and each cell starts one turn later, since the run with
    /// the first seed also predicts and so costs more.
    pub fn shard_of(&self, Job { cell, seed }: Job, count: u64) -> Shard {
        let cell = cell as u64;
        Shard { index: (cell * self.seeds + (seed - 1 + cell) % self.seeds) % count + 1, count }
    }

    /// The first way in which another design differs.
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        let differences = [
            (self.losslab != other.losslab, "another version of losslab"),
            (self.axes != other.axes, "other settings"),
            (self.video != other.video || self.hashes != other.hashes, "another video or trace"),
            (self.seeds != other.seeds, "another number of seeds"),
            (self != other, "another --frames or --frame-rate"),
        ];
        differences.into_iter().find_map(|(differs, how)| differs.then_some(how))
    }
}

fn hash(path: &str) -> io::Result<String> {
    let (mut file, mut hasher) = (BufReader::with_capacity(1 << 20, File::open(path)?), Xxh3::new());
    while let length @ 1.. = file.fill_buf()?.len() {
        hasher.update(file.buffer());
        file.consume(length);
    }
    Ok(format!("{:016x}", hasher.digest()))
}

/// Part `index` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(typed: &str) -> std::result::Result<Self, Self::Err> {
        let shard = typed
            .split_once('/')
            .and_then(|(index, count)| Some(Self { index: index.parse().ok()?, count: count.parse().ok()? }));
        shard.filter(|shard| (1..=shard.count).contains(&shard.index)).ok_or("give I/N with I from 1 to N, such as 2/8")
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.index, self.count)
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn design(cells: usize, seeds: u64) -> Design {
        let axes = vec![Axis { name: "keyint".into(), values: (1..=cells).map(|value| value.to_string()).collect() }];
        Design {
            losslab: "0".into(),
            video: "a.mp4".into(),
            hashes: vec![],
            frames: None,
            frame_rate: None,
            axes,
            seeds,
        }
    }

    #[test]
    fn shards_differ_by_at_most_one_run() {
        for (cells, seeds, count) in [(6, 8, 4), (1, 20, 7), (5, 1, 3), (2, 2, 9)] {
            let (design, mut sizes) = (design(cells, seeds), vec![0; count]);
            design.jobs().for_each(|job| sizes[design.shard_of(job, count as u64).index as usize - 1] += 1);
            assert!(sizes.iter().max().unwrap() - sizes.iter().min().unwrap() <= 1, "{sizes:?}");
        }
    }
}
