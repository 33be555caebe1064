"""The trainer of `classic`: boosted trees and LSTMs that learn from scored nights alone."""
