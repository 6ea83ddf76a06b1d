//! The connections that are kept open for the next request.

use std::{cell::RefCell, rc::Rc};

use super::connector::Connector;

pub(super) struct Pool {
    connector: Rc<Connector>,
    is_secure: bool,
    client: RefCell<Rc<awc::Client>>,
}

impl Pool {
    pub fn new(connector: Rc<Connector>, is_secure: bool) -> Self {
        Self { client: Rc::new(connector.clone().client(is_secure)).into(), connector, is_secure }
    }

    pub fn client(&self) -> Rc<awc::Client> {
        self.client.borrow().clone()
    }

    /// When one connection has died, the others of its age probably have too, as when a NAT forgets them.
    pub fn discard(&self, failed: &Rc<awc::Client>) {
        if Rc::ptr_eq(failed, &self.client()) {
            self.client.replace(Rc::new(self.connector.clone().client(self.is_secure)));
        }
    }
}
