"""Real recoveries and uncertain states, against the product of matrices written out in full."""

import numdifftools as nd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import recapture as rc

pytestmark = pytest.mark.filterwarnings("ignore::recapture.RecaptureWarning")

RECOVERY_MODEL = ("survival", "detection", "recovery")


def plain_loglik(events, first, phi, emissions):
    """`events` (animals, occasions) index the rows of `first` and of each emission matrix; 0 is unseen."""
    start, states = (events > 0).argmax(axis=1), np.zeros((len(events), len(phi)))
    for t, event in enumerate(events.T):
        states = np.where((start == t)[:, None], first[event], states @ phi.T * emissions[t][event])
    return np.log(states.sum(axis=1)).sum()


def with_recoveries(events, last_is_surveyed=True):
    """Alive, newly dead and long dead, with the events unseen, seen and found dead."""

    def loglik(s, p, r):
        phi = np.array([[s, 0, 0], [1 - s, 0, 0], [0, 1, 1]])
        emission = np.array([[1 - p, 1 - r, 1], [p, 0, 0], [0, r, 0]])
        emissions = np.array([emission] * events.shape[1])
        emissions[-1, 0, 0] = 1 - p * last_is_surveyed
        return plain_loglik(events, np.array([[1, 0, 0]] * 3), phi, emissions)

    return loglik


def check(fit, rows, loglik):
    """The same height, no slope there, and the same standard errors."""
    values, se = (np.concatenate([getattr(row, part) for row in rows]) for part in ("estimate", "se"))
    on_logits = lambda x: loglik(*expit(x))  # noqa: E731
    assert fit.converged
    assert fit.n_parameters == len(values)
    assert fit.loglik == pytest.approx(loglik(*values), abs=1e-7)
    assert nd.Gradient(on_logits, step=1e-5)(logit(values)) == pytest.approx(0, abs=1e-4)
    covariance = np.linalg.inv(-nd.Hessian(on_logits, step=1e-3)(logit(values)))
    assert se == pytest.approx(np.sqrt(np.diag(covariance)) * values * (1 - values), rel=1e-3)


def test_gyrfalcons(shared):
    path = shared / "files" / "gyrfalcon_three_means_unseen.csv"
    fit = rc.CJS().fit(rc.read(path, codes={"1": "alive", "2": "dead", "3": "not seen"}))
    events = pd.read_csv(path, index_col=0).to_numpy() % 3
    check(fit, [fit[name] for name in RECOVERY_MODEL], with_recoveries(events[(events == 1).any(axis=1)]))


def test_right_whales_with_their_known_deaths(shared):
    whales = pd.read_csv(shared / "reference" / "data" / "right_whale_1990_2024.csv", dtype={"ch": str})
    seen = np.array([list(history) for history in whales["ch"]], int)
    died = whales["death_year"].to_numpy()[:, None] == np.arange(1990, 2025)
    pairs = ["".join(row) for row in np.dstack([seen, died]).reshape(len(seen), -1).astype(str)]
    data = rc.Histories.from_frame(
        pd.DataFrame({"ch": pairs}), layout="live-dead", occasions=range(1990, 2025)
    )
    fit = rc.CJS().fit(data)
    assert died.sum() == 74

    events = np.pad(seen, ((0, 0), (0, 1))) + 2 * np.pad(died, ((0, 0), (1, 0)))
    check(fit, [fit[name] for name in RECOVERY_MODEL], with_recoveries(events, last_is_surveyed=False))


def test_shearwaters_whose_breeding_state_is_mostly_unknown(shared):
    path = shared / "files" / "shearwater_bom_uncertain_state.csv"
    data = rc.read(path, occasions=range(1, 8), codes={"1": "B", "2": "N", "3": "unknown"})
    fit = rc.Multistate(survival="~ state", detection="~ state", uncertain={"unknown": ["B", "N"]}).fit(data)
    events = pd.read_csv(path, sep=";", header=None).to_numpy()

    def loglik(s_b, s_n, p_b, p_n, to_n, to_b, known_b, known_n, breeders):
        phi = np.array(
            [[s_b * (1 - to_n), s_n * to_b, 0], [s_b * to_n, s_n * (1 - to_b), 0], [1 - s_b, 1 - s_n, 1]]
        )
        recorded = np.array([[0, 0, 0], [known_b, 0, 0], [0, known_n, 0], [1 - known_b, 1 - known_n, 0]])
        emission = recorded * [p_b, p_n, 0]
        emission[0] = [1 - p_b, 1 - p_n, 1]
        return plain_loglik(events, recorded * [breeders, 1 - breeders, 0], phi, [emission] * 7)

    rows = [
        fit["survival"],
        fit["detection"],
        *(fit["transition"].select(state=state, to=to) for state, to in ("BN", "NB")),
        *(fit["assignment"].select(state=state, code=state) for state in "BN"),
        fit["initial"].select(state="B"),
    ]
    check(fit, rows, loglik)
