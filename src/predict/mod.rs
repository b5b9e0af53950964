//! Predictors: what a channel will cost, from the sent stream and the channel's model alone.
