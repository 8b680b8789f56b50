"""The Viterbi algorithm over sequences of modes (survey, section IV).

Where GPB2 merges the hypotheses that lead into a mode, this keeps the likeliest and drops the rest.
The estimate is the survivors' mean, each weighed by the likelihood of its whole path.
"""

import numpy as np

from ..arrays import normalised
from .mixture import Mixture
from .pseudo_bayes import GPB2


class Viterbi(GPB2):
    """One survivor for each mode. Its covariance leaves out the paths that were dropped."""

    def mixture(self, state: Mixture) -> Mixture:
        rows, modes = len(state.mean), self.model.modes
        last = state.log_prob.reshape(rows, modes, modes).argmax(axis=1)
        survivors = np.arange(rows)[:, None], last * modes + np.arange(modes)
        mean, cov, log_prob = (part[survivors] for part in state)
        return Mixture(mean, cov, normalised(log_prob))
