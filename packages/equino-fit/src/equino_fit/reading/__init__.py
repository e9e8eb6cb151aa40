"""Read the files of testing machines as the measurements that a fit takes."""
