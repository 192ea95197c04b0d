//! How the nowcast's error is spread.

/// The nowcast's error, in mean absolute errors, with probabilities. The tails are heavy because lost load is dear.
pub const ERROR_NODES: [(f64, f64); 11] = [
    (-7.5, 0.002),
    (-4.5, 0.014),
    (-2.7, 0.054),
    (-1.4, 0.14),
    (-0.5, 0.2),
    (0.0, 0.18),
    (0.5, 0.2),
    (1.4, 0.14),
    (2.7, 0.054),
    (4.5, 0.014),
    (7.5, 0.002),
];

/// The same with fewer nodes, for the dynamic programs.
pub const BLUR_NODES: [(f64, f64); 5] = [(-3.5, 0.06), (-1.0, 0.29), (0.0, 0.3), (1.0, 0.29), (3.5, 0.06)];
