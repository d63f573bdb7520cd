"""What each command does before its flow: check the input, lock the workspace, start a server.

A launcher imports its flow only once the server has started, because Prefect fixes its home folder
when it is first imported.
"""
