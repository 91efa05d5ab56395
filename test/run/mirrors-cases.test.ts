import { testCases } from '../support/cases';

testCases('mirrors');
