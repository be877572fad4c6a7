"""Twenty starts within the referee's budget."""

from common import print_table, referee


def main() -> None:
    rows = []
    for name in ("equality", "general"):
        run = referee(name, "penaltydfo-starts")
        ours = run["summary"]["penaltydfo-starts"]
        errors = {
            case: row["penaltydfo-starts"].get("error", 1) for case, row in run["cases"].items()
        }
        missed = ", ".join(case for case, error in errors.items() if error > 1e-6)
        rows.append([
            f"`{name}`", f"{ours['returned 1e-6']} of {ours['cases']}", ours["claims"],
            ours["false_claims"] + ours["crashes"] + ours["lost_best"], missed or "none",
        ])  # fmt: skip
    print_table(("set", "returned", "claims", "faults", "missed"), rows)
