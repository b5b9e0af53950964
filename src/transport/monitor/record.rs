//! What `lossmonitor` reports.

use serde::{Deserialize, Serialize};

/// A feed since it began.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FeedRecord {
    /// The version of this record. It rises when a field goes or changes its meaning, not when one is added.
    pub schema: u32,
    /// RTP packets of all sources, or TS packets where there is no RTP.
    #[serde(flatten)]
    pub counts: FeedCounts,
    /// Of the main RTP source, which the trace follows, or else of the whole transport stream.
    #[serde(flatten)]
    pub pattern: LossPattern,
    /// Of the main RTP source, or else the worst of any PID's PCR.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter_ms: Option<f64>,
    /// All that came in.
    pub bytes: u64,
    /// Buffers in an RTP feed that are not RTP, such as RTCP and STUN.
    pub ignored: u64,
    /// In the order of their SSRCs.
    pub sources: Vec<SourceRecord>,
    /// Absent if no transport stream came, plain or in RTP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ts: Option<TsRecord>,
    /// What a reader of the figures must know, in sentences.
    pub notes: Vec<String>,
}

/// Numbers of packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FeedCounts {
    /// Received, duplicates included.
    pub packets: u64,
    /// Still missing. It falls when one comes late; duplicates do not offset it.
    pub lost: u64,
    /// Received after one that was sent later.
    pub reordered: u64,
    /// Received before.
    pub duplicates: u64,
}

impl FeedCounts {
    /// How many were sent.
    pub fn expected(&self) -> u64 {
        self.packets.saturating_sub(self.duplicates) + self.lost
    }

    /// The share of those sent that are lost.
    pub fn loss_rate(&self) -> f64 {
        self.lost as f64 / self.expected().max(1) as f64
    }
}

impl std::ops::Add for FeedCounts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            packets: self.packets + other.packets,
            lost: self.lost + other.lost,
            reordered: self.reordered + other.reordered,
            duplicates: self.duplicates + other.duplicates,
        }
    }
}

/// How the losses lie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LossPattern {
    /// Since the start.
    pub burst_gap: BurstGap,
    /// Over the sliding window.
    pub gilbert: GilbertFit,
}

/// The figures of RFC 3611, 4.7.2, with Gmin 16. A burst runs from one loss to another, with fewer than 16 packets
/// received in a row; the rest is gaps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BurstGap {
    /// How many bursts.
    pub bursts: u64,
    /// The share of packets lost within bursts.
    pub burst_density: f64,
    /// The share of packets lost within gaps.
    pub gap_density: f64,
    /// The mean length of a burst, at the stream's mean packet rate. Absent if buffers have no times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst_duration_ms: Option<f64>,
    /// The mean length of a gap, likewise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap_duration_ms: Option<f64>,
}

/// A Gilbert model, in the terms of `lossychannel`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GilbertFit {
    /// How many packets it is fitted to.
    pub window: u64,
    /// The share of them that are lost.
    pub loss_rate: f64,
    /// The mean run of losses; 0 if there is none.
    pub burst_length: f64,
    /// The chance of a loss after a packet that arrives.
    pub good_to_bad: f64,
    /// The chance of an arrival after a loss.
    pub bad_to_good: f64,
}

/// One RTP source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SourceRecord {
    /// Its synchronisation source identifier.
    pub ssrc: u32,
    /// That of its first packet.
    pub payload_type: u8,
    /// Its packets.
    #[serde(flatten)]
    pub counts: FeedCounts,
    /// How its losses lie.
    #[serde(flatten)]
    pub pattern: LossPattern,
    /// How often its sequence numbers began anew.
    pub restarts: u64,
    /// The interarrival jitter of RFC 3550. Absent if buffers have no times, or its clock rate is unknown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter_ms: Option<f64>,
    /// The most that the jitter has been.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_jitter_ms: Option<f64>,
}

/// A transport stream, with the indicators of ETSI TR 101 290 that loss sets off.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TsRecord {
    /// Its packets, null packets included. `lost` is the least that the continuity counters allow.
    #[serde(flatten)]
    pub counts: FeedCounts,
    /// 1.1, `TS_sync_loss`.
    pub sync_losses: u64,
    /// 1.2, `Sync_byte_error`.
    pub sync_byte_errors: u64,
    /// 1.4, `Continuity_count_error`.
    pub continuity_errors: u64,
    /// 2.1, `Transport_error`.
    pub transport_errors: u64,
    /// In order, without that of null packets.
    pub pids: Vec<PidRecord>,
}

/// One PID of a transport stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PidRecord {
    /// Its packet identifier.
    pub pid: u16,
    /// Its packets.
    #[serde(flatten)]
    pub counts: FeedCounts,
    /// How its losses lie.
    #[serde(flatten)]
    pub pattern: LossPattern,
    /// Holes in its counter, and packets that came more than twice.
    pub continuity_errors: u64,
    /// RFC 3550's estimate, of arrival against the PCR. Absent if it has no PCR, or buffers have no times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter_ms: Option<f64>,
}
