//! What the monitor shows: a status line, a table at the end, or JSON.

use std::fmt;

use serde::Serialize;

use crate::report::{FeedCounts, FeedRecord, Summary};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    /// Seconds of the feed, silences included.
    pub elapsed: f64,
    /// This is the last report.
    pub complete: bool,
    #[serde(flatten)]
    pub feed: FeedRecord,
    /// What `qualityprobe` sees behind `h264concealdec`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub picture: Option<Summary>,
}

fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

fn milliseconds(figure: Option<f64>) -> String {
    figure.map_or("-".into(), |ms| format!("{ms:.2} ms"))
}

impl Report {
    /// One line, with the rate since `earlier`.
    pub fn status(&self, earlier: &Self) -> String {
        let (counts, seconds) = (self.feed.counts, self.elapsed as u64);
        let clock = format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        let rate = match self.feed.bytes - earlier.feed.bytes {
            0 if counts.packets == 0 => return format!("{clock}  waiting for RTP or a transport stream"),
            0 => "SILENT".into(),
            bytes => format!("{:.2} Mb/s", bytes as f64 * 8e-6 / (self.elapsed - earlier.elapsed)),
        };
        let mut parts = vec![
            clock,
            rate,
            format!("lost {} of {} ({})", counts.lost, counts.expected(), percent(counts.loss_rate())),
        ];
        parts.push(format!("of late {}", percent(self.feed.pattern.gilbert.loss_rate)));
        parts.extend(self.feed.jitter_ms.map(|ms| format!("jitter {ms:.1} ms")));
        if let Some(seen) = self.picture.as_ref().map(|summary| summary.observed) {
            parts.extend(seen.decodable_ratio.map(|share| format!("intact {:.0}%", share * 100.0)));
            parts.extend(seen.estimated_channel.map(|estimate| format!("est. {:.1} dB", estimate.psnr)));
        }
        parts.join("  ")
    }

    fn write_streams(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut row = |name: &str, cells: [&dyn fmt::Display; 6]| {
            let [packets, lost, share, reordered, duplicates, jitter] = cells;
            writeln!(out, "{name:<24}{packets:>10}{lost:>9}{share:>9}{reordered:>11}{duplicates:>12}{jitter:>11}")
        };
        row("", [&"packets", &"lost", &"", &"reordered", &"duplicates", &"jitter"])?;
        let mut stream = |name: String, counts: FeedCounts, jitter_ms| {
            let (share, jitter) = (percent(counts.loss_rate()), milliseconds(jitter_ms));
            row(&name, [&counts.packets, &counts.lost, &share, &counts.reordered, &counts.duplicates, &jitter])
        };
        stream("Feed".into(), self.feed.counts, self.feed.jitter_ms)?;
        for source in &self.feed.sources {
            stream(format!("  SSRC {:08x}, PT {}", source.ssrc, source.payload_type), source.counts, source.jitter_ms)?;
        }
        let mut pids = self.feed.ts.iter().flat_map(|ts| &ts.pids);
        pids.try_for_each(|pid| stream(format!("  PID {0} ({0:#x})", pid.pid), pid.counts, pid.jitter_ms))
    }

    fn write_pattern(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (figures, fit) = (self.feed.pattern.burst_gap, self.feed.pattern.gilbert);
        let (density, duration) = (percent(figures.burst_density), milliseconds(figures.burst_duration_ms));
        match figures.bursts {
            0 => writeln!(out, "Bursts    none")?,
            bursts => writeln!(out, "Bursts    {bursts}, losing {density}, of {duration} on average")?,
        }
        writeln!(
            out,
            "Gaps      losing {}, of {} on average",
            percent(figures.gap_density),
            milliseconds(figures.gap_duration_ms)
        )?;
        if fit.loss_rate > 0.0 {
            let settings = format!("loss-rate={:.5} burst-length={:.2}", fit.loss_rate, fit.burst_length);
            writeln!(out, "Model     lossychannel {settings}, from the last {} packets", fit.window)?;
        }
        Ok(())
    }
}

fn write_picture(out: &mut fmt::Formatter, summary: &Summary) -> fmt::Result {
    let seen = summary.observed;
    let mut parts = vec![format!("{} frames", summary.frames)];
    parts.extend(seen.decodable_ratio.map(|share| format!("{} intact", percent(share))));
    parts.extend(seen.damaged_area.map(|share| format!("{} of the area damaged", percent(share))));
    writeln!(out, "Picture   {}", parts.join(", "))?;
    if let Some(freezes) = seen.freezes {
        writeln!(
            out,
            "Freezes   {}, {:.0} ms in all, the longest {:.0} ms",
            freezes.count, freezes.total_ms, freezes.longest_ms
        )?;
    }
    seen.estimated_channel.map_or(Ok(()), |estimate| {
        writeln!(
            out,
            "Estimate  MSE {:.1}, PSNR {:.1} dB: a guess from the damage, with no reference",
            estimate.mse, estimate.psnr
        )
    })
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.write_streams(out)?;
        writeln!(out)?;
        self.write_pattern(out)?;
        if let Some(ts) = &self.feed.ts {
            writeln!(
                out,
                "TS        continuity errors {}, sync losses {}, sync byte errors {}, transport errors {}",
                ts.continuity_errors, ts.sync_losses, ts.sync_byte_errors, ts.transport_errors
            )?;
        }
        self.picture.iter().try_for_each(|summary| write_picture(out, summary))?;
        self.feed.notes.iter().try_for_each(|note| writeln!(out, "Note      {note}"))
    }
}
