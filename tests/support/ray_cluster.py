"""A real two-node Ray cluster on loopback, to be run as a GuardedProcess."""

import os

from uq_service.execution.ray_driver import keep_off_the_network


def serve(connection):
    os.environ["RAY_TMPDIR"] = os.getcwd()
    keep_off_the_network()
    from ray._raylet import GcsClient
    from ray.autoscaler.v2.sdk import get_cluster_resource_state
    from ray.cluster_utils import Cluster

    node = {"num_cpus": 1, "resources": {"TPU": 0}, "object_store_memory": 100 * 2**20}
    # A dead node is noticed in about three seconds instead of twenty.
    quick = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
    cluster = Cluster()
    cluster.add_node(**node, include_dashboard=False, _system_config=quick)
    second = cluster.add_node(**node)
    connection.send((cluster.address, second.all_processes["raylet"][0].process.pid))
    client = GcsClient(cluster.address)
    while connection.recv() == "demand":
        # The CPUs that an autoscaler would add nodes for.
        waiting = get_cluster_resource_state(client).pending_resource_requests
        connection.send(sum(each.count * each.request.resources_bundle["CPU"] for each in waiting))
