//! One run of a model.

use super::fading::{Blocks, Jakes, doppler, fade_level};
use super::random::Random;
use super::{ChannelModel, Gilbert, Packet, Seed};

/// Decides the fate of each packet in turn.
#[derive(Clone, Debug)]
pub struct LossProcess {
    model: ChannelModel,
    seed: Seed,
    moves: Random,
    losses: Random,
    /// The chain's state; `None` before the first packet.
    bad: Option<bool>,
    time: i64,
    blocks: Option<Blocks>,
    jakes: Option<Jakes>,
}

impl LossProcess {
    pub fn new(model: ChannelModel, seed: Seed) -> Self {
        let (moves, losses) = (Random::new(seed, "state"), Random::new(seed, "loss"));
        Self { model, seed, moves, losses, bad: None, time: 0, blocks: None, jakes: None }
    }

    /// Goes on under another model, from the present state.
    pub fn set_model(&mut self, model: ChannelModel) {
        self.model = model;
    }

    /// Whether the next packet is lost. A protected one moves the state all the same, and so moves no other loss.
    pub fn loses(&mut self, packet: &Packet) -> bool {
        let lost = match self.model {
            ChannelModel::Gilbert(chain) => self.moves_to_bad(chain),
            ChannelModel::GilbertElliott { chain, loss_in_good, loss_in_bad } => {
                let loss = if self.moves_to_bad(chain) { loss_in_bad } else { loss_in_good };
                self.losses.chance(loss)
            }
            ChannelModel::BlockFading { loss_rate, decorrelation_time } => {
                let blocks = self.seconds_until(packet) / decorrelation_time;
                self.blocks.get_or_insert_with(|| Blocks::new(Random::new(self.seed, "blocks"))).advance(blocks)
                    < loss_rate
            }
            ChannelModel::Rayleigh { loss_rate, decorrelation_time } => {
                let wavelengths = self.seconds_until(packet) * doppler(decorrelation_time);
                let jakes = self.jakes.get_or_insert_with(|| Jakes::new(Random::new(self.seed, "paths")));
                let (real, imaginary) = jakes.advance(wavelengths);
                real * real + imaginary * imaginary < fade_level(loss_rate)
            }
            ChannelModel::Outage { link, power } => self.losses.chance(link.loss(packet.power.unwrap_or(power))),
        };
        self.time = packet.time;
        lost && !packet.protected
    }

    fn moves_to_bad(&mut self, chain: Gilbert) -> bool {
        let chance = self.bad.map_or_else(|| chain.bad_share(), |bad| chain.bad_after(bad));
        *self.bad.insert(self.moves.chance(chance))
    }

    fn seconds_until(&self, packet: &Packet) -> f64 {
        packet.time.saturating_sub(self.time).max(0) as f64 * 1e-9
    }
}
