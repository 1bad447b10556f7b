"""Online facility service leasing. The public Python API is `leasestream.client`."""
