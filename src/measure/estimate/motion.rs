//! How much of the change between frames is left once motion is followed, as the best concealment follows it.

use crate::metrics;
use crate::picture::PlaneView;

const SIDE: usize = 16;
const BLOCKS_A_FRAME: usize = 16;
const MAX_STEPS: usize = 32;
/// What each frame leaves of the evidence before it.
const EVIDENCE_KEPT: f64 = 0.98;
/// A prime, which spreads the blocks over the picture and moves them from frame to frame.
const BLOCK_STRIDE: usize = 7919;

#[derive(Default)]
pub struct Motion {
    block: usize,
    still: f64,
    followed: f64,
}

impl Motion {
    pub fn learn(&mut self, previous: PlaneView, current: PlaneView) {
        let (across, down) = (current.width / SIDE, current.height / SIDE);
        if across * down == 0 || (previous.width, previous.height) != (current.width, current.height) {
            return;
        }
        (self.still, self.followed) = (EVIDENCE_KEPT * self.still, EVIDENCE_KEPT * self.followed);
        for _ in 0..BLOCKS_A_FRAME {
            self.block = (self.block + BLOCK_STRIDE) % (across * down);
            let (x, y) = (self.block % across * SIDE, self.block / across * SIDE);
            let cost = |(from_x, from_y)| {
                let is_inside = from_x <= previous.width - SIDE && from_y <= previous.height - SIDE;
                let block = current.window(x, y, SIDE, SIDE);
                is_inside.then(|| (metrics::ssd(block, previous.window(from_x, from_y, SIDE, SIDE)), (from_x, from_y)))
            };
            let downhill = |&(best, (x, y)): &(u64, (usize, usize))| {
                let around = [(x.wrapping_sub(1), y), (x + 1, y), (x, y.wrapping_sub(1)), (x, y + 1)];
                around.into_iter().filter_map(cost).min().filter(|&(cost, _)| cost < best)
            };
            let mut path = std::iter::successors(cost((x, y)), downhill).take(MAX_STEPS).map(|(cost, _)| cost as f64);
            let still = path.next().unwrap_or(0.0);
            self.still += still;
            self.followed += path.last().unwrap_or(still);
        }
    }

    pub fn share_left(&self) -> f64 {
        if self.still > 0.0 { self.followed / self.still } else { 1.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pan_is_followed_and_a_fade_is_not() {
        // On a slope that rises further than the fade, a fade is the same thing as a pan.
        let wave = |at: usize| 100.0 + 10.0 * (at as f64 % 400.0 / 3.0).sin() + 8.0 * ((at / 400) as f64 / 7.0).cos();
        let [scene, lighter] = [0, 20].map(|light| (0..400 * 64).map(|at| wave(at) as u8 + light).collect::<Vec<_>>());
        let view = |samples| PlaneView { samples, width: 384, height: 64, stride: 400 };
        let [pan, fade] = [&scene[3..], &lighter[..]].map(|next| {
            let mut motion = Motion::default();
            motion.learn(view(&scene[..]), view(next));
            motion.share_left()
        });
        assert!(pan < 0.1 && fade > 0.3, "{pan} {fade}");
    }
}
