"""PyBaMM's lithium-ion models as cells. They need the extra `pybamm`, which is imported only when one is made.

1. `model`       takes the equations and their Jacobians from PyBaMM;
2. `path`        follows them along one leg of the slow drive, and finds Zadeh's impedance there;
3. `bank`        writes that impedance as fixed relaxations with gains that vary;
4. `twin`        simulates the linear twin from those, with the same solver as any other cell;
5. `direct`      simulates the full model instead;
6. `trajectory`  gives the truths, and `cell` holds it all together.
"""
