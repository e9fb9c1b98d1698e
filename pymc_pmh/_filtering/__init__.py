"""The filters and the smoother, written once over the kernel interface in `frame`."""
