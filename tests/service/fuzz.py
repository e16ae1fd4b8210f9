"""`make fuzz`: Schemathesis, seeded, against a service of its own. Arguments go to `schemathesis run`."""

import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.service.live import Lab, until

# Left out: that all valid data is accepted (shapes must also fit), and all invalid data refused (shorthands).
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "use_after_free",
    "unsupported_method",
]
# These take the body of a submission, whose every boundary is tried there. That would take minutes more for each.
SAME_BODY = "^/v1/(plans|sweeps)$"


def main() -> int:
    with Lab() as lab:
        served = lab.serve(SADDLED_MAX_TIME_LIMIT="1", SADDLED_MAX_JOB_MEMORY_BYTES="1GiB")
        options = {"seed": 1, "max-examples": 50, "checks": ",".join(CHECKS), "request-timeout": 70}
        options |= {"generation-database": "none", "suppress-health-check": "all", "warnings": "off"}
        command = [Path(sysconfig.get_path("scripts"), "schemathesis"), "run", f"{served.url}/openapi.json"]
        command += [*(f"--{name}={value}" for name, value in options.items()), *sys.argv[1:]]
        runs = (
            ["--exclude-path-regex", SAME_BODY],
            ["--include-path-regex", SAME_BODY, "--phases", "examples,fuzzing"],
        )
        status = max(subprocess.run([*command, *run], cwd=lab.folder(), timeout=1800).returncode for run in runs)
        until(lambda: not any(served.client.get("/readyz").json()[state] for state in ("queued", "running")), 300)
        errors = [line for line in served.log.splitlines() if '"level": "error"' in line]
    print(*errors, f"The service logged {len(errors)} errors.", sep="\n")
    return status or bool(errors)


if __name__ == "__main__":
    sys.exit(main())
