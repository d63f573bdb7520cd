"""The input features of the pooled models, the prediction intervals and the risk policy."""
