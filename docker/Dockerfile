# From the top of the checkout:
#   docker build -f docker/Dockerfile -t fraclap_mpi .
#   docker run --rm --shm-size 1g fraclap_mpi mpiexec -n 2 python -m fraclap_mpi --domain ball
FROM debian:13-slim

COPY fraclap_mpi /opt/fraclap_mpi/fraclap_mpi
COPY scripts/setup /opt/fraclap_mpi/scripts/setup

# Nothing lives in a home folder, so any user can run it, as Apptainer and --user require.
# The set-up would go on without the compiled loops; the builder's own status makes sure of them.
RUN FRACLAP_PETSC=apt PIP_NO_CACHE_DIR=1 /opt/fraclap_mpi/scripts/setup \
    && /opt/fraclap_mpi/.venv/bin/python /opt/fraclap_mpi/fraclap_mpi/compiled/builder.py \
    && /opt/fraclap_mpi/.venv/bin/python -m compileall -q /opt/fraclap_mpi/fraclap_mpi \
    && chmod -R a+rX /opt/fraclap_mpi \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 fraclap \
    && install -d -o fraclap -g fraclap /data

ENV PATH=/opt/fraclap_mpi/.venv/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

USER fraclap
WORKDIR /data
# The container may have only one core.
CMD ["mpiexec", "--oversubscribe", "-n", "2", "python", "-m", "fraclap_mpi"]
