"""Fitting a model and scoring it: settings, the LightningModule, callbacks and run folders."""
