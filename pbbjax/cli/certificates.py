"""What `pbbjax certify` prints and writes."""

import json
from pathlib import Path

import numpy as np

from pbbjax.cli import outputs
from pbbjax.modelling import checks
from pbbjax.modelling.point_files import Points
from pbbjax.results import wording
from pbbjax.solve.certifying import Certificate

_LISTED = 10  # points that are not feasible


def summary(certificate: Certificate, points: Points) -> str:
    result, left_out = certificate.result, np.flatnonzero(~certificate.feasible)
    assert result.problem
    lines = [f"{certificate.feasible.sum():,} of {len(points.X):,} points are proved feasible."]
    violations = result.problem._violations(points.X[left_out[:_LISTED]])
    for i, violation in zip(left_out, violations, strict=False):
        lines.append(f"  line {points.lines[i]} {_fault(violation)}")
    if len(left_out) > _LISTED:
        lines.append(f"  and {len(left_out) - _LISTED:,} more")
    if certificate.feasible.any() and result.certified:
        if not wording.has_useful_gap(result):
            lines.append(wording.proof(result))
        lines.append("How far the best designs are ahead of those (proved):")
        width = max(map(len, result.objective_names))
        gaps = zip(result.objective_names, certificate.at_least, certificate.gap, strict=True)
        lines += [f"  {name:<{width}}  from {low:.3g} to {high:.3g}" for name, low, high in gaps]
    lines += wording.assumptions(result)
    if not (result.success and result.certified):
        lines.append(result.message)
    return "\n".join(lines)


def write(certificate: Certificate, points: Points, kind: str, path: Path | None) -> None:
    result = certificate.result
    if kind != "json":
        return outputs.write(result, kind, path)
    content = {
        "version": outputs.JSON_VERSION,
        **{
            name: getattr(result, name) for name in ("name", "status", "message", "objective_names")
        },
        "certified": bool(result.certified),
        **{name: outputs.finite(getattr(certificate, name)) for name in ("gap", "at_least", "F")},
        "assumptions": result.assumptions,
        "lines": points.lines,
        "feasible": certificate.feasible.tolist(),
        "violations": [
            {name: outputs.finite(by) for name, by in each.items()}
            for each in certificate.violations
        ],
        "conflict": result.conflict,
    }
    outputs.write_text(json.dumps(content, allow_nan=False) + "\n", path)


def _fault(violations: dict[str, float]) -> str:
    if not violations:
        return "is within rounding of a limit; inequality_tol=1e-9 in the problem would admit it"
    missed = [f"{name} by {by:.3g}" for name, by in violations.items() if by < np.inf]
    valueless = [name for name, by in violations.items() if by == np.inf]
    parts = [f"misses {checks.listed(missed)}"] * bool(missed)
    parts += [f"has no finite value for {checks.listed(valueless)}"] * bool(valueless)
    return ", and ".join(parts)
