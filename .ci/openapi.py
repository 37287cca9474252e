"""schemathesis against the service's own OpenAPI document: no 5xx, and no reply outside its schema.

An argument gives the number of examples for each route, and adds the boundary values, which take minutes.
"""

import subprocess
import sys
import tempfile

from service import MARISOL, adt, running_service

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
SETTINGS = """
[parameters]
"path.code" = "ALDER"
"path.facilityId" = "ALDER"
"query.facilityId" = "ALDER"
"""


def main() -> None:
    # The addresses that it makes up are stored, and with no worker none is called.
    with running_service(WARDBELL_ROLE="api", WARDBELL_LOG="error") as service, tempfile.TemporaryDirectory() as folder:
        service.follow(MARISOL)
        service.call("/v1/notifications", {"notification_type": "hl7v2", "callback_url": f"{service.url}/nowhere"})
        with service.another_worker() as worker:
            service.send_batch(adt("A01", "I", 8) + adt("A03", "I", 9) + adt("A01", "I", 10, "V2"))
            service.wait_until_processed()
            worker.kill()
        with open(f"{folder}/schemathesis.toml", "w") as settings:
            settings.write(SETTINGS)
        source = service.create("sources", name="Birch")["token"]
        phases = "examples,coverage,fuzzing" if sys.argv[1:] else "examples,fuzzing"
        for token, routes in [
            (service.headers["Authorization"], ["--exclude-path-regex", "^/admin"]),
            (f"Bearer {source}", ["--include-operation-id-regex", "^(send_message|process_messages?)$"]),
            (f"Bearer {service.credentials['operator_token']}", ["--include-path-regex", "^/admin"]),
        ]:
            flags = f"--checks {CHECKS} --phases {phases} --seed 1 --no-color --suppress-health-check all".split()
            flags += ["--max-examples", (sys.argv[1:] or ["5"])[0], "--header", f"Authorization: {token}", *routes]
            command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", *flags]
            subprocess.run(command, cwd=folder, check=True)


if __name__ == "__main__":
    main()
