from bayesrisk.fits.checks import of_the_inference
from bayesrisk.inference.laplace import LAPLACE_POOR


def test_the_short_chains_of_a_laplace_fit_are_not_called_converged_if_they_failed():
    figures = {"pareto_k": 1.0, "r_hat": 1.5, "ess_bulk": 9.0}
    poor = LAPLACE_POOR.finding(found_r_hat=1.5, found_ess=9.0)
    assert of_the_inference(figures, [poor]) == "The chains have NOT converged."
    assert of_the_inference(figures | {"r_hat": 1.0}, []) == "The chains converged."
