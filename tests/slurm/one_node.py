"""A real Slurm of one node, on loopback, with its own ports and key. It has no accounting, so sacct fails."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

PATH = os.environ.get("PATH", "") + ":/usr/sbin"
# Only a bound on what has gone wrong: the machine may be very busy.
PATIENCE_S = 400

_CONFIG = """
ClusterName=tests
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits until its credential has expired.
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,bf_interval=1
MessageTimeout=60
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeHostname={host} NodeAddr=127.0.0.1 CPUs=32 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES
"""


def missing_programs():
    return [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name, path=PATH)]


def host_is_loopback():
    """Slurm's daemons and srun listen on the address of the host's name."""
    try:
        return socket.gethostbyname(socket.gethostname()).startswith("127.")
    except OSError:
        return False


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.3)
    return result


class Cluster:
    def __init__(self, config):
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))
        }
        self.environment = inherited | {"SLURM_CONF": str(config), "PATH": PATH, "GLOO_SOCKET_IFNAME": "lo"}

    def call(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True).stdout.strip()


@contextmanager
def one_node():
    with ExitStack() as cleanup:
        # A socket's path must be short, and munged wants all to be able to reach it.
        folder = Path(
            cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slurm", ignore_cleanup_errors=True))
        )
        folder.chmod(0o755)
        (folder / "spool").mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        with (
            socket.create_server(("127.0.0.1", 0)) as first,
            socket.create_server(("127.0.0.1", 0)) as second,
        ):
            ports = [each.getsockname()[1] for each in (first, second)]
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(
            _CONFIG.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
        )
        cluster = Cluster(folder / "slurm.conf")
        daemons = []

        def start(*command):
            log = cleanup.enter_context((folder / f"{command[0]}.log").open("w"))
            daemon = subprocess.Popen(command, env=cluster.environment, stdout=log, stderr=log)
            cleanup.enter_context(daemon)
            cleanup.callback(daemon.terminate)
            daemons.append(daemon)

        def alive():
            for daemon in daemons:
                assert daemon.poll() is None, (folder / f"{daemon.args[0]}.log").read_text()
            return True

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for(lambda: alive() and (folder / "munge.socket").exists(), "munged")
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        wait_for(lambda: alive() and cluster.call("sinfo", "--noheader", "--format=%T") == "idle", "the node")
        try:
            yield cluster
        finally:
            cluster.call("scancel", "--partition=all")
            wait_for(lambda: not cluster.call("squeue", "--noheader"), "the jobs to end")
