//! The decodable frame rate Q of a regular open group of pictures under independent loss.

/// A stream's mean group of pictures, GOP(N, M). Means need not be whole numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeanGroup {
    /// The frames of a group.
    pub n: f64,
    /// The frames from one I or P frame to the next.
    pub m: f64,
    /// The packets of an I, a P and a B frame.
    pub packets: [f64; 3],
}

impl MeanGroup {
    pub fn decodable_ratio(&self, loss_rate: f64) -> f64 {
        let [i, p, b] = self.packets.map(|packets| (1.0 - loss_rate).powf(packets));
        let p_frames = self.n / self.m - 1.0;
        let last_p = i * p.powf(p_frames);
        let all_p = if p < 1.0 { p * (i - last_p) / (1.0 - p) } else { i * p_frames };
        // The last B frames of a group need the next group's I frame too.
        let all_b = (self.m - 1.0) * b * (all_p + last_p * i);
        (i + all_p + all_b) / self.n
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_clip_has_the_papers_ratios() {
        let aladdin = MeanGroup { n: 12.0, m: 3.0, packets: [26.001, 14.286, 9.506] };
        for (loss_rate, q) in [(0.0, 1.0), (0.001, 0.9370), (0.01, 0.5324), (0.02, 0.2957), (0.04, 0.1021), (1.0, 0.0)]
        {
            assert!((aladdin.decodable_ratio(loss_rate) - q).abs() < 5e-5, "at {loss_rate}");
        }
    }
}
