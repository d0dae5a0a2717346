#!/usr/bin/env bash
# Runs a command beside a private one-node Slurm on loopback, and stops that afterwards:
#   tests/start_slurm.sh tests/run.sh tests/launchers
# It needs root, and Debian's slurm-wlm and munge. No file of the system's own Slurm or munge is touched.
set -euo pipefail
export PATH=$PATH:/usr/sbin
for program in munged slurmctld slurmd sbatch; do
  command -v $program > /dev/null || { echo "$0: $program is missing: apt-get install slurm-wlm munge" >&2; exit 1; }
done
[ "$(id -u)" -eq 0 ] || { echo "$0: slurmd must run as root" >&2; exit 1; }
# The daemons listen on the address of the host's name.
getent ahostsv4 "$(hostname)" | grep '^127\.' > /dev/null || { echo "$0: $(hostname) is not a loopback name" >&2; exit 1; }

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
  [ ${#daemons[@]} -lt 3 ] || timeout 10 scancel --partition shared || true
  kill "${daemons[@]}" 2> /dev/null || true
  wait
  rm -rf "$state"
}
trap stop EXIT

read -r controller_port node_port < <(python3 -c '
import socket
print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]))')
export SLURM_CONF=$state/slurm.conf KALDI_NORMALIZE_TEST_SLURM=true
cat > "$SLURM_CONF" << EOF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=shared Nodes=localhost Default=YES State=UP
EOF
mkdir "$state/controller" "$state/node"
(umask 077; head -c 1024 /dev/urandom > "$state/munge.key")
munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
  --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" > "$state/munge.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$state/munge.socket" ] || sleep 0.1; done
slurmctld -D > "$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost > "$state/slurmd.log" 2>&1 &
daemons+=($!)

until [ "$(timeout 5 sinfo --noheader --format=%t 2> /dev/null)" = idle ]; do
  if [ $SECONDS -gt 60 ]; then
    tail "$state"/*.log >&2
    echo "$0: Slurm did not come up" >&2
    exit 1
  fi
  sleep 0.5
done
"$@"
