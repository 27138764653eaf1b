"""The generated metabases."""

from pathlib import Path

SMALL, MEDIUM, LARGE, HUGE = 50, 5_000, 50_000, 500_000  # sites, of two keys each
TIMEOUT_VALUE = 120

HEAD = f"""<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global\tLocation ="."
\t\tChangeNumber="1"
\t\tHistoryMajorVersionNumber="1"
\t>
</IIS_Global>
<IIS_ROOT\tLocation ="/"
\t>
</IIS_ROOT>
<IIsComputer\tLocation ="/LM"
\t\tEnableEditWhileRunning="1"
\t\tEnableHistory="1"
\t\tMaxHistoryFiles="10"
\t>
</IIsComputer>
<IIsWebService\tLocation ="/LM/W3SVC"
\t\tConnectionTimeout="{TIMEOUT_VALUE}"
\t>
</IIsWebService>
"""
SITE = """<IIsWebServer\tLocation ="{path}"
\t\tServerAutoStart="TRUE"
\t\tServerBindings=":80:site{number}.example.com"
\t\tServerComment="Site {number}"
\t>
</IIsWebServer>
<IIsWebVirtualDir\tLocation ="{path}/ROOT"
\t\tAccessFlags="AccessRead | AccessScript"
\t\tAppFriendlyName="Application {number}"
\t\tAppIsolated="2"
\t\tAppPoolId="DefaultAppPool"
\t\tPath="/srv/www/site{number}"
\t>
</IIsWebVirtualDir>
"""
TAIL = "</MBProperty>\n</configuration>\n"


def site_path(number: int) -> str:
    """Padded as redis-benchmark pads __rand_int__."""
    return f"/LM/W3SVC/{number:012}"


def write_sites(file: Path, count: int) -> None:
    with file.open("w") as output:
        output.write(HEAD)
        output.writelines(SITE.format(path=site_path(n), number=n) for n in range(count))
        output.write(TAIL)
