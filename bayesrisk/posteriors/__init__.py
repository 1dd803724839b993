"""The contract between surrogates and estimators: a posterior over functions of the inputs."""
