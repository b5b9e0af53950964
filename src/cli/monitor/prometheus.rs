//! The figures as Prometheus metrics, served over HTTP.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;

use super::report::Report;
use crate::report::{FeedCounts, LossPattern, Summary, TsRecord};

/// A client has this long, and this many bytes, for its request.
const REQUEST_LIMIT: (Duration, usize) = (Duration::from_secs(2), 16 << 10);

/// A metric's name, its type, its help, and how to read it from a `T`.
type Metric<T> = (&'static str, MetricType, &'static str, fn(&T) -> Option<f64>);
type Labels = Vec<(&'static str, String)>;
type Stream = (FeedCounts, LossPattern, Option<f64>);

#[rustfmt::skip]
const STREAM: &[Metric<Stream>] = &[
    ("packets", Counter, "Packets received, duplicates included.", |(counts, ..)| Some(counts.packets as f64)),
    ("lost_packets", Gauge, "Packets missing; it falls when one comes late.", |(counts, ..)| Some(counts.lost as f64)),
    ("reordered_packets", Counter, "Packets that were overtaken.", |(counts, ..)| Some(counts.reordered as f64)),
    ("duplicate_packets", Counter, "Packets received before.", |(counts, ..)| Some(counts.duplicates as f64)),
    ("jitter_seconds", Gauge, "Interarrival jitter (RFC 3550).", |(.., jitter_ms)| jitter_ms.map(|ms| ms / 1e3)),
    ("window_loss_ratio", Gauge, "Share of the latest packets lost.", |(_, loss, _)| Some(loss.gilbert.loss_rate)),
    ("window_burst_packets", Gauge, "Mean run of losses of late.", |(_, loss, _)| Some(loss.gilbert.burst_length)),
    ("burst_loss_ratio", Gauge, "Burst density (RFC 3611).", |(_, loss, _)| Some(loss.burst_gap.burst_density)),
    ("gap_loss_ratio", Gauge, "Gap density (RFC 3611).", |(_, loss, _)| Some(loss.burst_gap.gap_density)),
];

const TS: &[Metric<TsRecord>] = &[
    ("sync_losses", Counter, "TS_sync_loss (TR 101 290).", |ts| Some(ts.sync_losses as f64)),
    ("sync_byte_errors", Counter, "Sync_byte_error (TR 101 290).", |ts| Some(ts.sync_byte_errors as f64)),
    ("continuity_errors", Counter, "Continuity_count_error (TR 101 290).", |ts| Some(ts.continuity_errors as f64)),
    ("transport_errors", Counter, "Transport_error (TR 101 290).", |ts| Some(ts.transport_errors as f64)),
];

#[rustfmt::skip]
const PICTURE: &[Metric<Summary>] = &[
    ("frames", Counter, "Frames shown, concealed ones included.", |seen| Some(seen.frames as f64)),
    ("decodable_ratio", Gauge, "Share of frames that are intact.", |seen| seen.observed.decodable_ratio),
    ("damaged_area_ratio", Gauge, "Mean share of the picture that is damaged.", |seen| seen.observed.damaged_area),
    ("freezes", Counter, "Times that the picture froze.", |seen| Some(seen.observed.freezes?.count as f64)),
    ("frozen_seconds", Counter, "Time spent frozen.", |seen| Some(seen.observed.freezes?.total_ms / 1e3)),
    ("estimated_mse", Gauge, "An estimate of the mean luma MSE.", |seen| Some(seen.observed.estimated_channel?.mse)),
];

fn encode<T>(
    encoder: &mut DescriptorEncoder,
    group: &str,
    metrics: &[Metric<T>],
    rows: &[(Labels, T)],
) -> std::fmt::Result {
    for (name, kind, help, read) in metrics {
        let mut values = rows.iter().filter_map(|(labels, row)| Some((labels, read(row)?))).peekable();
        if values.peek().is_none() {
            continue;
        }
        let name = format!("losslab_{group}_{name}");
        let mut family = encoder.encode_descriptor(&name, help, None, *kind)?;
        for (labels, value) in values {
            let mut sample = family.encode_family(labels)?;
            match kind {
                Counter => sample.encode_counter::<Labels, f64, f64>(&value, None)?,
                _ => sample.encode_gauge(&value)?,
            }
        }
    }
    Ok(())
}

impl Collector for Report {
    fn encode(&self, mut encoder: DescriptorEncoder) -> std::fmt::Result {
        let feed = &self.feed;
        let sources = feed.sources.iter().map(|source| {
            (vec![("ssrc", format!("{:#010x}", source.ssrc))], (source.counts, source.pattern, source.jitter_ms))
        });
        let pids = feed.ts.iter().flat_map(|ts| &ts.pids);
        let pids = pids.map(|pid| (vec![("pid", pid.pid.to_string())], (pid.counts, pid.pattern, pid.jitter_ms)));
        encode(&mut encoder, "feed", STREAM, &[(vec![], (feed.counts, feed.pattern, feed.jitter_ms))])?;
        encode(&mut encoder, "source", STREAM, &Vec::from_iter(sources))?;
        encode(&mut encoder, "pid", STREAM, &Vec::from_iter(pids))?;
        encode(&mut encoder, "ts", TS, &Vec::from_iter(feed.ts.clone().map(|ts| (vec![], ts))))?;
        encode(&mut encoder, "picture", PICTURE, &Vec::from_iter(self.picture.clone().map(|seen| (vec![], seen))))
    }
}

/// Serves the latest report at `/metrics`, for as long as the process lives.
pub struct Endpoint {
    pub address: SocketAddr,
    latest: Arc<Mutex<Report>>,
}

impl Endpoint {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        let endpoint = Self { address: listener.local_addr()?, latest: Arc::default() };
        let latest = endpoint.latest.clone();
        // A client that goes away is no concern of the monitor's.
        std::thread::spawn(move || listener.incoming().flatten().for_each(|client| drop(answer(client, &latest))));
        Ok(endpoint)
    }

    pub fn update(&self, report: &Report) {
        *self.latest.lock().unwrap() = report.clone();
    }
}

fn answer(mut client: TcpStream, latest: &Mutex<Report>) -> io::Result<()> {
    let request = read_request(&mut client)?;
    let mut body = String::new();
    let status = match request.split([' ', '?']).take(2).collect::<Vec<_>>()[..] {
        ["GET", "/metrics"] => {
            let mut registry = Registry::default();
            registry.register_collector(Box::new(latest.lock().unwrap().clone()));
            prometheus_text::encode(&mut body, &registry).map_err(io::Error::other)?;
            "200 OK"
        }
        _ => {
            body.push_str("The metrics are at /metrics\n");
            "404 Not Found"
        }
    };
    let headers =
        format!("Content-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\nConnection: close", body.len());
    client.set_write_timeout(Some(REQUEST_LIMIT.0))?;
    client.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes())
}

fn read_request(client: &mut TcpStream) -> io::Result<String> {
    let (deadline, mut request, mut chunk) = (Instant::now() + REQUEST_LIMIT.0, String::new(), [0; 1024]);
    while !request.ends_with("\r\n\r\n") && !request.ends_with("\n\n") && request.len() < REQUEST_LIMIT.1 {
        // A timeout of zero is refused, which ends the wait.
        client.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match client.read(&mut chunk)? {
            0 => break,
            length => request.push_str(&String::from_utf8_lossy(&chunk[..length])),
        }
    }
    Ok(request)
}
