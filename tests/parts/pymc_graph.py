"""A model's PyMC form at given parameters, evaluated without a compiler."""

import numpy as np

from dcsae.assembly.pymc_form import variables_of


class PymcGraph:
    """The log-densities of the latents and of the data, as functions of one vector of latents."""

    def __init__(self, model, reported):
        import pytensor
        import pytensor.tensor as pt
        from pytensor.compile.mode import Mode
        from pytensor.graph.replace import clone_replace

        parameters, values = model.structure.problem.parameters, {}
        for (variable, label), value in zip(
            variables_of(parameters).values(), reported, strict=True
        ):
            values[variable] = value if label is None else [*values.get(variable, ()), value]
        form = model.to_pymc()
        latents = [rv for rv in form.free_RVs if rv.name not in values]
        shapes = [[len(form.coords[d]) for d in form.named_vars_to_dims[v.name]] for v in latents]
        ends = np.cumsum([0, *(np.prod(shape) for shape in shapes)]).tolist()
        vector, self.size = pt.vector(), ends[-1]
        given = {
            form.rvs_to_values[rv]: vector[start:end].reshape(shape)
            for rv, shape, start, end in zip(latents, shapes, ends, ends[1:], strict=False)
        }
        for name, value in values.items():
            value, rv = pt.constant(np.array(value, dtype=float)), form[name]
            if (transform := form.rvs_to_transforms[rv]) is not None:
                value = transform.forward(value, *rv.owner.inputs)
            given[form.rvs_to_values[rv]] = value
        outputs = [
            *form.replace_rvs_by_values([form["theta"]]),
            form.logp(latents) if latents else pt.constant(0.0),
            form.logp(form.observed_RVs + form.potentials),
        ]
        outputs = clone_replace(outputs, given, rebuild_strict=False)
        options = {"mode": Mode("py", "merge"), "on_unused_input": "ignore"}
        self.evaluate = pytensor.function([vector], outputs, **options)
        slopes = [
            pytensor.grad(total, vector, disconnected_inputs="ignore") for total in outputs[1:]
        ]
        self._slopes = pytensor.function([vector], slopes, **options)

    def _changes(self, function):
        """The outputs at 0, and their changes along each latent; exact for a linear function."""
        origin, *moved = map(function, np.eye(self.size + 1)[:, 1:])
        shapes = [(self.size, *np.shape(output)) for output in origin]
        return origin, [
            np.reshape([each[k] - origin[k] for each in moved], shape)
            for k, shape in enumerate(shapes)
        ]

    def law_of_theta(self):
        (mean, log_peak, _), (loadings, _, _) = self._changes(self.evaluate)
        (slope, _), (curvature, _) = self._changes(self._slopes)
        np.testing.assert_allclose(slope, 0.0, atol=1e-12)
        np.testing.assert_allclose(log_peak, 0.5 * np.linalg.slogdet(-curvature / (2 * np.pi))[1])
        return mean, loadings.T @ np.linalg.solve(-curvature, loadings)

    def integral(self):
        """For Normal data: the log of the joint density's integral over the latents."""
        slopes, curvatures = self._changes(self._slopes)
        mode = np.linalg.solve(-sum(curvatures), sum(slopes))
        log_volume = -0.5 * np.linalg.slogdet(-sum(curvatures) / (2 * np.pi))[1]
        return sum(self.evaluate(mode)[1:]) + log_volume
